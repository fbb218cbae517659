import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Configuration } from "../../src/config/configuration.ts";
import { RouteTable } from "../../src/routing/route-table.ts";
import { Catalog } from "../../src/validation/relations/catalog.ts";
import { allRelationWarnings, relationWarnings } from "../../src/validation/relations/index.ts";
import { times } from "../admin/helpers.ts";

const recordOf = (value, index) => ({
  kind: "routes",
  id: `r${index}`,
  value,
  createdIndex: index + 1,
  modifiedIndex: index + 1,
});
const deltaOf = (records, since) => ({ since, revision: records.at(-1).modifiedIndex, written: records, removed: [] });

function sceneOf(records) {
  const catalog = new Catalog();
  catalog.follow(Configuration.EMPTY.withDelta(deltaOf(records, 0)));
  return { catalog, plugins: new Map() };
}

test("the router never chooses a route that is said to be shadowed", async () => {
  const uri = fc
    .tuple(
      fc.array(fc.constantFrom("/a", "/:x", "/:long"), { maxLength: 2 }),
      fc.constantFrom("", "/", "/*", "/a*", "/*rest"),
    )
    .map(([segments, end]) => segments.join("") + end || "*");
  const route = fc.record(
    {
      uris: fc.array(uri, { minLength: 1, maxLength: 2 }),
      hosts: fc.subarray(["a.test", "*.test", "*"], { minLength: 1 }),
      methods: fc.subarray(["GET", "POST"]),
      priority: fc.nat(1),
      remote_addr: fc.constantFrom("10.0.0.0/8", "10.0.0.1"),
    },
    { requiredKeys: ["uris"] },
  );
  const longer = (paths) => paths.flatMap((path) => ["/a", "/ab", "/b"].map((segment) => path + segment));
  const stems = [[""], longer([""]), longer(longer([""]))].flat();
  const paths = [...longer(stems), ...stems.map((stem) => `${stem}/`)];
  const requests = paths.flatMap((decoded) =>
    ["a.test", "b.test", "other"].flatMap((host) =>
      ["GET", "POST", "PUT"].flatMap((method) =>
        ["10.0.0.1", "10.0.0.2", "::1"].map((clientAddress) => ({ target: { decoded }, host, method, clientAddress })),
      ),
    ),
  );
  let found = 0;
  await fc.assert(
    fc.property(fc.array(route, { minLength: 8, maxLength: 16, size: "max" }), (routes) => {
      const scene = sceneOf(routes.map(recordOf));
      const shadowed = allRelationWarnings(scene).map((warning) => /^routes\/(\w+)/.exec(warning)[1]);
      const table = new RouteTable(scene.catalog.configuration, {});
      const chosen = new Set(shadowed.length > 0 ? requests.map((request) => table.match(request, () => {})?.id) : []);
      found += shadowed.length;
      expect(shadowed.filter((id) => chosen.has(id))).toEqual([]);
    }),
    { numRuns: 60 },
  );
  expect(found).toBeGreaterThan(0);
});

test.each([
  ["paths", (index) => ({ uri: `/r${index}/*` })],
  ["hosts", (index) => ({ uri: "/*", host: `h${index}.test` })],
  ["paths below one parameter", (index) => ({ uri: `/:tenant/r${index}` })],
  ["vars", (index) => ({ uri: "/a", vars: [["arg_a", index]] })],
  ["addresses", (index) => ({ uri: "/a", remote_addr: `10.0.${index >> 8}.${index & 255}` })],
])(
  "among routes that differ by %s, a write finds its twin and reads as many of 10,000 as of 1,000",
  (_by, fieldsOf) => {
    function routesRead(count) {
      const read = new Set();
      const watched = (record) => new Proxy(record, { get: (target, name) => read.add(target.id) && target[name] });
      const scene = sceneOf(times(count, (index) => watched(recordOf(fieldsOf(index), index))));
      const twin = recordOf(fieldsOf(count - 1), count);
      const delta = deltaOf([twin], count);
      const next = scene.catalog.configuration.withDelta(delta);
      read.clear();
      scene.catalog.follow(next);
      expect(relationWarnings(twin, scene)).toEqual([expect.stringContaining(`shadowed by routes/r${count - 1},`)]);
      return read.size;
    }
    expect(routesRead(10_000)).toBe(routesRead(1000));
  },
);
