import { beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin, useTcpOrigin } from "../support/hooks.ts";

const gateway = useGateway();
const origin = useOrigin();
const spare = useOrigin();
const abrupt = useTcpOrigin();

const route = (upstream = {}, plugins = {}) =>
  gateway.put("routes/1", { uri: "/*", plugins, upstream: { nodes: { [origin.namedNode]: 1 }, ...upstream } });

beforeEach(() => Promise.all([origin.restore(), spare.restore()]));

describe("the zone's cache", () => {
  // The runtime marks a fetch that bypasses the cache with this header.
  const isBypassed = async (headers = {}) => {
    await gateway.raw("/export.csv", { headers });
    return origin.requests.at(-1).headers.pragma === "no-cache";
  };

  test.each([{}, { zone_cache: false }])("is bypassed under %j, whatever the request carries", async (upstream) => {
    await route(upstream);
    expect([await isBypassed(), await isBypassed({ "x-auth-token": "a" })]).toEqual([true, true]);
  });
});

describe.each([
  ["a named node", () => ({ host: "localhost", port: origin.port })],
  ["a function", () => ({ function: { "aws-lambda": { function_uri: origin.namedUrl } } })],
])("a POST to %s", (_, node) => {
  async function statusAfter(status, retryOn) {
    origin.behave(status);
    const nodes = [
      { ...node(), weight: 1, priority: 1 },
      { host: "localhost", port: spare.port, weight: 1 },
    ];
    await route({ nodes, retry_on: retryOn });
    return (await gateway.raw("/", { method: "POST", body: "order" })).status;
  }

  test.each([521, 523, 525, 526])("moves on after %i, unless the node is a proxy", async (status) => {
    expect([await statusAfter(status), String(spare.requests[0].body)]).toEqual([200, "order"]);
    expect([await statusAfter(status, { unsent: false }), spare.requests.length]).toEqual([502, 1]);
  });

  test("is not repeated after a status that can follow its delivery", async () => {
    for (const status of [520, 522, 524, 529, 530]) expect(await statusAfter(status)).toBeGreaterThan(500);
    expect(spare.requests).toEqual([]);
  });
});

test.each([
  ["gzip, br", "gzip", "gzip"],
  ["br, gzip", "zstd, br", "zstd, br"],
  ["gzip", "identity", "identity"],
  ["gzip, br", "", undefined],
  ["gzip, br", undefined, undefined],
  ["deflate", undefined, "deflate"],
])("Accept-Encoding %j from the edge, and %j from the client, reaches the node as %j", async (edge, own, expected) => {
  await route();
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
  // The direct socket takes `cf` from this header.
  const headers = { "accept-encoding": edge, "mf-cf-blob": JSON.stringify({ clientAcceptEncoding: own }) };
  await gateway.raw("/", { headers });
  await gateway.raw("/apisix/batch-requests", { method: "POST", headers, body: '{"pipeline":[{"path":"/"}]}' });
  expect(origin.requests.map((seen) => seen.headers["accept-encoding"])).toEqual([expected, expected]);
});

test.each([401, 413, 431])("a node's %i is heard though it resets the upload of a held body", async (status) => {
  abrupt.behave((socket) =>
    socket.write(`HTTP/1.1 ${status} No\r\nContent-Length: 2\r\n\r\nno`, () => socket.resetAndDestroy()),
  );
  await route({ nodes: { [abrupt.node]: 1 }, retries: 1 });
  for (let sent = 0; sent < 5; sent++) {
    const reply = await gateway.raw("/", { method: "POST", body: Buffer.alloc(200_000) });
    expect([reply.status, String(reply.body)]).toEqual([status, "no"]);
  }
});

describe("rewrite_location", () => {
  async function seenAs(headers, upstream = {}) {
    origin.behave((_, response) => response.writeHead(302, headers).end());
    await route({ rewrite_location: true, ...upstream });
    return (await gateway.raw("/", { headers: { host: "api.test:8080" } })).headers;
  }
  const locationAs = async (location, upstream) =>
    (await seenAs({ location: location.replace("PORT", origin.port) }, upstream)).location.replace(origin.port, "PORT");

  test.each([
    ["http://localhost:PORT/a/../%2f?b=c#d", "http://api.test:8080/a/../%2f?b=c#d"],
    ["HTTPS://LocalHost.:PORT?a", "http://api.test:8080?a"],
    ["//localhost:PORT", "http://api.test:8080"],
  ])("turns %s into %s", async (location, expected) => {
    expect(await locationAs(location)).toBe(expected);
  });

  test.each([
    "/login?next=http://localhost:PORT/",
    "https://other.test/?next=http://localhost:PORT/",
    "http://localhost:1/",
    "http://localhost.other.test:PORT/",
    "http://localhost:PORT@other.test/",
    "app://localhost:PORT/",
  ])("leaves %s alone", async (location) => {
    expect(await locationAs(location)).toBe(location);
  });

  test("is off by default", async () => {
    expect(await locationAs("http://localhost:PORT/", { rewrite_location: undefined })).toBe("http://localhost:PORT/");
  });

  test("knows the node by the Host that it was sent, and as a function", async () => {
    for (const [location, upstream] of [
      ["https://inner.test/a", { pass_host: "rewrite", upstream_host: "inner.test" }],
      ["http://api.test:PORT/a", { nodes: { [origin.node]: 1 } }],
      ["http://127.0.0.1:PORT/a", { nodes: { [origin.node]: 1 } }],
      [
        "http://localhost:PORT/a",
        { nodes: [{ weight: 1, function: { "aws-lambda": { function_uri: origin.namedUrl } } }] },
      ],
    ])
      expect(await locationAs(location, upstream)).toBe("http://api.test:8080/a");
  });

  test("keeps a redirect to HTTPS on the client's own host", async () => {
    expect(await locationAs("https://api.test:8080/a", { pass_host: "pass" })).toBe("https://api.test:8080/a");
  });

  test("changes only a cookie's Domain that names the node", async () => {
    const others = ["b=domain=localhost; Domain=other.test", "c=3; Domain=sub.localhost", "d=4"];
    const headers = await seenAs({ "set-cookie": ["a=1; domain=.LOCALHOST; Secure", ...others] });
    expect(headers["set-cookie"]).toEqual(["a=1; Domain=api.test; Secure", ...others]);
  });
});
