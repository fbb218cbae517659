import * as fc from "fast-check";
import { expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { expectRefusal, ROUTE, times } from "./helpers.ts";

const gateway = useGateway({ isolates: 2 });
const patch = async (path, body) => (await gateway.admin("PATCH", `routes/1${path}`, JSON.stringify(body))).body.value;

test("objects merge, null deletes, and arrays and {} replace", async () => {
  await gateway.put("routes/1", { ...ROUTE, methods: ["GET", "PUT"], desc: "d", labels: { a: "1" } });
  const value = await patch("", { desc: null, methods: ["POST"], labels: {}, upstream: { nodes: { "b.test:80": 2 } } });
  expect(value).not.toHaveProperty("desc");
  expect([value.methods, value.labels]).toEqual([["POST"], {}]);
  expect(value.upstream.nodes).toEqual({ "localhost:1": 1, "b.test:80": 2 });
  const listed = [{ host: "c.test", port: 80, weight: 1 }];
  expect((await patch("", { upstream: { nodes: listed } })).upstream.nodes).toEqual(listed);
  expect((await patch("", { upstream: { nodes: { "d.test:80": 1 } } })).upstream.nodes).toEqual({ "d.test:80": 1 });
});

test("a sub-path is replaced whole, and its parents are made", async () => {
  await gateway.put("routes/1", ROUTE);
  expect((await patch("/upstream/nodes", { "b.test:80": 2 })).upstream.nodes).toEqual({ "b.test:80": 2 });
  expect((await patch("/labels/a%2Fb", "x")).labels).toEqual({ "a/b": "x" });
  expect((await patch("/status", 0)).status).toBe(0);
});

test.each([
  ["routes/1/uri/a", "1", 400, "invalid sub-path: /uri"],
  ["routes/1/uri", "null", 400, expect.stringContaining("expected string, got null")],
  ["routes/1", { uri: null }, 400, 'invalid configuration: property "uri" or "uris" is required'],
  ["routes/1", { id: "2" }, 400, "wrong route id"],
  ["routes/1", [], 400, "invalid configuration: expected a JSON object"],
  ["routes/1", { upstream_id: 9 }, 400, expect.stringContaining("upstream id [9]")],
  ["routes", {}, 400, "missing route id"],
  ["routes/2", {}, 404, undefined],
])("%s with %j is refused and changes nothing", async (path, body, status, message) => {
  const { value } = await gateway.put("routes/1", ROUTE);
  await expectRefusal(gateway.admin("PATCH", path, body), status, message);
  expect((await gateway.admin("GET", "routes/1")).body.value).toEqual(value);
});

test("100 patches of one resource at once all land", async () => {
  await gateway.put("routes/1", ROUTE);
  const replies = await Promise.all(
    times(100, (n) => gateway.isolates[n % 2].admin("PATCH", "routes/1", { labels: { [`l${n}`]: "x" } })),
  );
  expect(replies.map(({ status }) => status)).toEqual(times(100, () => 200));
  expect(Object.keys((await gateway.admin("GET", "routes/1")).body.value.labels)).toHaveLength(100);
});

// An error_response may hold any JSON, so the laws are checked there.
const key = fc.constantFrom("a", "b", "__proto__", "constructor", "toString");
const { object, json } = fc.letrec((tie) => ({
  json: fc.oneof({ maxDepth: 3 }, fc.constantFrom(null, 0, "x", false, [], [1, null]), tie("object")),
  object: fc.array(fc.tuple(key, tie("json")), { maxLength: 3 }).map(Object.fromEntries),
}));
const PLACE = "/plugins/aws-lambda/_meta/error_response";
const holding = (data) => ({ plugins: { "aws-lambda": { _meta: { disable: true, error_response: data } } } });
const heldBy = (value) => value.plugins["aws-lambda"]._meta.error_response;
const isFilled = (value) => value?.[Symbol.iterator] === undefined && Object.keys(value ?? {}).length > 0;

/** Every value that is no filled object, by its path. */
const leaves = (value, path = "") =>
  isFilled(value)
    ? Object.entries(value).flatMap(([step, item]) => leaves(item, `${path}${step}/`))
    : [[path, JSON.stringify(value)]];
const overlap = (one, other) => one.startsWith(other) || other.startsWith(one);
const apartFrom = (value, paths) => leaves(value).filter(([path]) => !paths.some((touched) => overlap(path, touched)));

test("a merge sets what it names, removes what it nulls and leaves the rest; repeating it changes nothing", async () => {
  const property = fc.asyncProperty(object, object.filter(isFilled), async (before, change) => {
    await gateway.put("routes/1", { uri: "/a", ...holding(before) });
    const after = heldBy(await patch("", holding(change)));
    const result = new Map(leaves(after));
    for (const [path, value] of leaves(change)) expect(result.get(path)).toBe(value === "null" ? undefined : value);
    const touched = leaves(change).map(([path]) => path);
    expect(apartFrom(after, touched).sort()).toEqual(apartFrom(before, touched).sort());
    expect(JSON.stringify(heldBy(await patch("", holding(change))))).toBe(JSON.stringify(after));
  });
  await fc.assert(property, { numRuns: 60 });
});

test("a sub-path then holds just the body, and the rest is as it was", async () => {
  const property = fc.asyncProperty(
    object,
    fc.array(key, { minLength: 1, maxLength: 3 }),
    json,
    async (before, steps, body) => {
      await gateway.put("routes/1", { uri: "/a", ...holding(before) });
      const path = `${steps.join("/")}/`;
      const reply = await gateway.admin("PATCH", `routes/1${PLACE}/${path}`, JSON.stringify(body));
      const isBlocked = leaves(before).some(([at, value]) => at !== path && path.startsWith(at) && value !== "{}");
      expect(reply.status).toBe(isBlocked ? 400 : 200);
      if (isBlocked) return;
      expect(leaves(heldBy(reply.body.value)).sort()).toEqual(
        [...apartFrom(before, [path]), ...leaves(body, path)].sort(),
      );
    },
  );
  await fc.assert(property, { numRuns: 60 });
});
