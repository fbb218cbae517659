import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ADMIN_KEY } from "../../support/gateway.ts";
import { statusesOf } from "../support.ts";
import { BATCH, echoOf, useBatchBench } from "./batch-support.ts";

const { gateway, origin, route, post, run } = useBatchBench({ entry: "test/plugins/batch/metered-worker.ts" });

describe("no item can", () => {
  it("set the client's address, the host or the length", async () => {
    const names = [
      "CF-Connecting-IP",
      "cf_connecting_ip",
      "X-Real-IP",
      "x_real_ip",
      "X-Forwarded-For",
      "True-Client-IP",
      "Forwarded",
      "Host",
    ];
    const headers = {
      ...Object.fromEntries(names.map((name) => [name, "192.0.2.7"])),
      "content-length": 1,
      "transfer-encoding": "chunked",
    };
    const guarded = await route({ "ip-restriction": { whitelist: ["192.0.2.7"] } });
    const pipeline = [
      { path: guarded, headers },
      { path: "/echo", method: "POST", body: "whole", headers },
    ];
    const [refused, echoed] = await run(pipeline, { headers }, { headers: { "cf-connecting-ip": "198.51.100.1" } });
    expect(refused.status).toBe(403);
    expect(echoOf(echoed)).toMatchObject({
      body: "whole",
      headers: { "x-real-ip": "198.51.100.1", "x-forwarded-for": "198.51.100.1" },
    });
    expect(echoed.body).not.toContain("192.0.2.7");
  });

  it("reach the Admin API, the console or the control API, or pass a gateway key on", async () => {
    const paths = [
      "/apisix/admin/routes",
      "/x/../apisix//%61dmin/routes",
      "/apisix/console",
      "/x/%2e%2e/apisix/admin",
      "/v1/healthcheck",
    ];
    const headers = { "x-api-key": ADMIN_KEY };
    const results = await run(
      paths.map((path) => ({ path, headers })),
      {},
      { headers },
    );
    expect(statusesOf(results)).toEqual([404, 404, 404, 400, 200]);
    expect(echoOf(results[4]).name).toBe(origin.name);
    expect(results[4].body).not.toContain(ADMIN_KEY);
  });

  it("nest a batch, under any URI", async () => {
    const alias = await route({ "public-api": { uri: BATCH } });
    const body = JSON.stringify({ pipeline: [{ path: "/inner" }] });
    const results = await run([BATCH, alias].map((path) => ({ path, method: "POST", body })));
    expect(results.map((result) => [result.status, echoOf(result).error_msg])).toEqual(
      Array(2).fill([400, "a batch cannot hold another batch"]),
    );
    expect(origin.requests).toEqual([]);
  });

  it("reset the count of hops that ends a loop", async () => {
    const pipeline = [{ path: "/echo", headers: { "x-pulsegate-hops": 0 } }];
    const after = async (hops) => (await run(pipeline, {}, { headers: { "x-pulsegate-hops": hops } }))[0];
    expect(echoOf(await after("1")).headers["x-pulsegate-hops"]).toBe("3");
    expect((await after("4")).status).toBe(508);
  });

  it("have a longer URL than a request from outside", async () => {
    expect(statusesOf(await run([{ path: `/${"a".repeat(17_000)}` }, { path: "/a" }]))).toEqual([414, 200]);
  });
});

describe("a batch's body", () => {
  it.each([
    ["", "no request body, you should give at least one pipeline setting"],
    ["{nope", "invalid request body: {nope, err: "],
    ["null", "bad request body: wrong type: expected object, got null"],
    ["{}", 'bad request body: object matches none of the required: ["pipeline"]'],
    [
      '{"pipeline":[]}',
      'bad request body: property "pipeline" validation failed: expect array to have at least 1 items',
    ],
    ['{"pipeline":[{"path":"/"}],"timeout":0}', 'property "timeout"'],
  ])("%j is refused", async (body, message) => {
    expect(await post(body)).toMatchObject({ status: 400, body: { error_msg: expect.stringContaining(message) } });
  });

  it.each([
    [{ path: "http://other.example/" }, "a path on this gateway"],
    [{ path: "//other.example/" }, "a path on this gateway"],
    [{ path: "@other.example/" }, "a path on this gateway"],
    [{ path: "/a HTTP/1.1\r\nX-Real-IP: 192.0.2.7" }, "line break"],
    [{ headers: { "x-a": "1\r\nX-Real-IP: 192.0.2.7" } }, "line break"],
    [{ headers: { "x-a": ["1\n"] } }, "line break"],
    [{ headers: { "x\na": "1" } }, "expected a header name"],
    [{ headers: [] }, "expected object"],
    [{ query: { a: {} } }, "wrong type"],
    [{ query: { a: Array(257).fill(1) } }, "at most 256"],
    [{ method: "CONNECT" }, "Workers cannot send"],
    [{ method: "TRACE" }, "Workers cannot send"],
    [{ version: "2.0" }, '"version"'],
    [{ pth: "/" }, 'did you mean "path"'],
  ])("is refused whole, with nothing sent, for the item %#", async (fields, message) => {
    const { status, body } = await post({
      pipeline: [
        { path: "/first", method: "POST" },
        { path: "/", ...fields },
      ],
    });
    expect([status, origin.requests]).toEqual([400, []]);
    expect(body.error_msg).toContain("item 2");
    expect(body.error_msg).toContain(message);
  });

  it("holds __proto__ as plain data, and any depth as a plain error", async () => {
    const { body } = await post(
      '{"query":{"__proto__":"q"},"pipeline":[{"path":"/","version":1.0,"headers":{"__proto__":"h"}}]}',
    );
    expect(echoOf(body[0]).url).toBe("/?__proto__=q");
    expect(origin.requests[0].rawHeaders.join()).toContain("__proto__,h");
    const deep = "[".repeat(100_000) + "]".repeat(100_000);
    for (const text of [deep, `{"pipeline":[{"path":"/","query":{"a":${deep}}}]}`])
      expect((await post(text)).status).toBe(400);
  });

  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.string({ unit: fc.constantFrom(..."/.%?#&=\\ \r\na", "\ud800", "%2e", "%00") }),
  );

  it("of any shape gets a 400, or one result for each item and no 5xx", async () => {
    const mostly = (usual) => fc.oneof({ arbitrary: usual, weight: 12 }, { arbitrary: fc.jsonValue(), weight: 1 });
    const values = mostly(
      fc.dictionary(
        fc.constantFrom("a", "__proto__", "host", "connection", "upgrade", "cookie", "expect"),
        mostly(text),
        { maxKeys: 2 },
      ),
    );
    const item = fc.record(
      {
        path: mostly(text.map((rest) => `/${rest}`)),
        method: mostly(fc.constantFrom("GET", "HEAD", "POST", "DELETE", "OPTIONS")),
        body: mostly(text),
        query: values,
        headers: values,
      },
      { requiredKeys: ["path"] },
    );
    const batch = fc.record(
      { pipeline: fc.array(mostly(item), { minLength: 1, maxLength: 3 }), query: values },
      { requiredKeys: ["pipeline"] },
    );
    const outcomes = new Set();
    await fc.assert(
      fc.asyncProperty(mostly(batch), async (sent) => {
        const { status, body } = await post(JSON.stringify(sent));
        outcomes.add(status);
        if (status === 200) expect(body.map((result) => result.status < 500)).toEqual(sent.pipeline.map(() => true));
        else expect([status, body.error_msg]).toEqual([400, expect.not.stringContaining("body: undefined")]);
      }),
      { numRuns: 200 },
    );
    expect([...outcomes].sort()).toEqual([200, 400]);
  });

  it("carries any query and body to the server and back unchanged", async () => {
    await fc.assert(
      fc.asyncProperty(text, text, text, async (name, value, body) => {
        const [result] = await run([{ path: "/echo", method: "POST", query: { [name]: value }, body }]);
        const echo = echoOf(result);
        const { pathname, searchParams } = new URL(echo.url, "http://server");
        expect([pathname, ...searchParams, echo.body]).toEqual([
          "/echo",
          [name.toWellFormed(), value.toWellFormed()],
          body.toWellFormed(),
        ]);
      }),
      { numRuns: 50 },
    );
  });
});

describe("past the platform's limit on subrequests", () => {
  it("each further item says so, and the node is not blamed", async () => {
    const checks = { all_unhealthy: "reject", passive: { mode: "round-robin" } };
    const path = await route({}, "server", { upstream: { nodes: { [`localhost:${origin.port}`]: 1 }, checks } });
    const results = await run(Array(55).fill({ path }), {}, { headers: { "x-subrequests": "50" } });
    expect(statusesOf(results)).toEqual([...Array(50).fill(200), ...Array(5).fill(503)]);
    expect(echoOf(results[54]).error_msg).toContain("more calls than the platform allows");
    expect((await gateway.raw(path)).status).toBe(200);
  });
});
