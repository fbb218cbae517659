import { once } from "node:events";
import { request as send } from "node:http";
import { setTimeout as pause } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { checkedUpstream, startOrigins, weightsOf } from "../health/setup.ts";
import { useGateway } from "../support/hooks.ts";

const gateway = useGateway();
const LARGE = Buffer.alloc(3 * 1024 * 1024, "large");
const NEVER_OUT = { passive: { unhealthy: { tcp_failures: 200 } } };

/** An upstream that is past its trial, so that its bodies are no longer all watched. */
async function settled(behaviour, form, fields = {}) {
  const [origin] = await startOrigins("echo");
  const upstream = await checkedUpstream(gateway, { nodes: { [origin[form]]: 1 }, ...fields });
  await upstream.reached(12);
  origin.requests.length = 0;
  origin.behave(behaviour);
  return { origin, upstream, path: `/${upstream.id}` };
}

describe.for([
  ["untouched", "namedNode", {}],
  ["sampled", "namedNode", { checks: NEVER_OUT }],
  ["piped for least_conn", "namedNode", { type: "least_conn" }],
  ["piped from a socket", "node", {}],
])("a body that passes %s", ([, form, fields]) => {
  test("arrives whole, with its length and its encoding", async () => {
    const packed = gzipSync(LARGE, { level: 0 });
    const { path } = await settled(
      (_, response) => response.setHeader("content-encoding", "gzip").end(packed),
      form,
      fields,
    );
    for (let sent = 0; sent < 3; sent++) {
      const { headers, body, complete } = await gateway.raw(path);
      expect([headers["content-length"], headers["content-encoding"], complete]).toEqual([
        `${packed.length}`,
        "gzip",
        true,
      ]);
      expect(body.equals(packed)).toBe(true);
    }
  });

  test.for([{ "content-length": LARGE.length + 1 }, {}])("never looks whole when it is cut (%j)", async (headers) => {
    const cutting = (request, response) => response.writeHead(200, headers).write(LARGE, () => request.socket.end());
    const { path } = await settled(cutting, form, fields);
    expect(await gateway.raw(path)).toMatchObject({ status: 200, complete: false });
  });

  test("closes the node's connection when the client leaves", async () => {
    const endless = async (_request, response, seen) => {
      response.writeHead(200, { "content-length": 1e12 });
      for (let writes = 0; !seen.aborted && writes < 1000; writes++) await pause(20, response.write("more"));
    };
    const { origin, path } = await settled(endless, form, fields);
    const leaving = send(gateway.url + path, { agent: false }).on("error", () => {});
    const [reply] = await once(leaving.end(), "response");
    await once(reply, "data");
    leaving.socket.resetAndDestroy();
    await expect.poll(() => origin.requests[0].aborted).toBe(true);
  });
});

test("a client that leaves at once, before any head has come, closes the node's connection", async () => {
  const leaving = new AbortController();
  const { origin, path } = await settled(() => leaving.abort(), "namedNode");
  await gateway.raw(path, { signal: leaving.signal }).catch(() => {});
  await expect.poll(() => origin.requests[0].aborted).toBe(true);
});

test("a node that begins to break off its bodies is found by the sample, and taken out", async () => {
  const breaking = (request, response) => response.write("start", () => request.socket.end());
  const { origin, upstream, path } = await settled(breaking, "namedNode", {
    checks: { passive: { fail_timeout: 600 } },
  });
  for (let sent = 0; sent < 70; sent++) await gateway.raw(path).catch(() => {});
  await upstream.becomes({ node: origin.namedNode }, "unhealthy");
});

test("least_conn counts a reply until its body has ended", async () => {
  const open = [];
  const streaming = (request, response) => {
    if (request.method === "GET") return response.end(JSON.stringify({ name: request.socket.localPort }));
    open.push({ response, port: request.socket.localPort });
    return response.write("start");
  };
  const origins = await startOrigins(streaming, streaming);
  const nodes = weightsOf(...origins.map(({ namedNode }) => ({ node: namedNode })));
  const upstream = await checkedUpstream(gateway, { type: "least_conn", nodes });
  const reply = await gateway.fetch(`/${upstream.id}`, { method: "POST" });
  const busy = open[0].port;
  expect(await upstream.reached(6)).not.toContain(busy);
  open[0].response.end();
  expect(await reply.text()).toBe("start");
  await expect.poll(() => upstream.reached(6)).toContain(busy);
});

describe("a gap in a function's reply", () => {
  const pausing = (_request, response) => response.write("start", () => pause(3500).then(() => response.end(" end")));

  test.for([
    ["is timed when it has a timeout", { timeout: 1000 }, false],
    ["is not timed by default", {}, true],
  ])("%s", async ([, fields, complete]) => {
    const [origin] = await startOrigins(pausing);
    await gateway.put("routes/gap", {
      uri: "/gap",
      plugins: { "azure-functions": { function_uri: origin.namedUrl, ...fields } },
    });
    expect(await gateway.raw("/gap")).toMatchObject({ status: 200, complete });
  });

  test("is timed by default while a filter keeps the client waiting for the head", async () => {
    const [origin] = await startOrigins((_request, response) => response.write("start"));
    const plugins = {
      "azure-functions": { function_uri: origin.namedUrl },
      "response-rewrite": { filters: [{ regex: "start", replace: "begin" }] },
    };
    await gateway.put("routes/gap", { uri: "/gap", plugins });
    expect((await gateway.raw("/gap")).status).toBeGreaterThanOrEqual(502);
  });
});

describe("an upload that the runtime carries", () => {
  const upload = { method: "POST", headers: { "content-length": LARGE.length } };

  test("arrives whole, with its length", async () => {
    const { origin, path } = await settled((_, response) => response.end(), "namedNode");
    expect((await gateway.raw(path, { ...upload, body: LARGE })).status).toBe(200);
    expect(origin.requests[0].headers["content-length"]).toBe(`${LARGE.length}`);
    expect(origin.requests[0].body.equals(LARGE)).toBe(true);
  });

  test("is cut off at the node when its client leaves, and the node is not blamed", async () => {
    const checks = { passive: { mode: "round-robin", fail_timeout: 600 } };
    const { origin, upstream, path } = await settled((_, response) => response.end(), "namedNode", { checks });
    await gateway.raw(path, { ...upload, body: LARGE });
    const leaving = send(gateway.url + path, { ...upload, agent: false }).on("error", () => {});
    leaving.write(LARGE.subarray(0, 100_000));
    await expect.poll(() => origin.requests[1]?.body.length).toBe(100_000);
    leaving.socket.resetAndDestroy();
    await expect.poll(() => origin.requests[1].aborted).toBe(true);
    expect((await upstream.node({ node: origin.namedNode })).status).toBe("healthy");
  });
});
