import { expect, test, vi } from "vitest";
import { startOrigins } from "../health/setup.ts";
import { useGateway } from "../support/hooks.ts";
import { fleetUpstream, late, loadOn } from "./fleet.ts";

const gateway = useGateway({ isolates: 2 });
const inOrder = { type: "failover", hedge: { delay: 0.02 } };

test.for(["127.0.0.1", "localhost"])(
  "no request waits for a slow node at %s, and losers are cancelled",
  async (host) => {
    const origins = await startOrigins("hang", "echo", "echo");
    const nodes = origins.map(({ port }) => ({ host, port, weight: 1 }));
    const upstream = await fleetUpstream(gateway, origins, { nodes, hedge: { delay: 0.5 }, retries: 0 });
    expect(await upstream.lost(150, { atOnce: 75 })).toBe(0);
    expect(origins[0].requests.length).toBeGreaterThan(30);
    await expect.poll(() => origins[0].requests.every(({ aborted }) => aborted)).toBe(true);
  },
);

test("the hedge is cancelled when the first node answers after all", async () => {
  const [first, second] = await startOrigins("hang", "hang");
  const held = Promise.withResolvers();
  first.behave((_, response) => held.resolve(response));
  second.behave(async () => (await held.promise).end("first"));
  const upstream = await fleetUpstream(gateway, [first, second], inOrder);
  expect(await upstream.send(1)).toEqual([{ status: 200, body: "first" }]);
  await expect.poll(() => second.requests[0].aborted).toBe(true);
  const logged = () => JSON.parse(gateway.logs.find((line) => line.includes(`"path":"/${upstream.id}/"`)) ?? "{}");
  await expect.poll(logged).toMatchObject({ node: first.node, attempts: 2 });
});

/** Behaves so only once the hedge has reached the other node. */
const after =
  (other, behaviour) =>
  async (...exchange) => {
    await vi.waitUntil(() => other.requests.length > 0, { timeout: 20_000 });
    behaviour(...exchange);
  };

test.for([503, 429, "reset"])("a hedge that fails (%s) does not beat a slow good reply", async (fault) => {
  const origins = await startOrigins("hang", fault);
  origins[0].behave(after(origins[1], late(100)));
  const upstream = await fleetUpstream(gateway, origins, inOrder);
  expect(await upstream.send(1)).toEqual([{ status: 200, body: "late" }]);
  expect(origins[1].requests).toHaveLength(1);
});

test("when both fail, a retry goes to a third node", async () => {
  const origins = await startOrigins("hang", 503, "echo");
  origins[0].behave(after(origins[1], late(100, 503)));
  const upstream = await fleetUpstream(gateway, origins, {
    ...inOrder,
    retries: 1,
    retry_on: { http_statuses: [503] },
  });
  expect([await upstream.lost(1), origins.map(({ requests }) => requests.length)]).toEqual([0, [1, 1, 1]]);
});

test("a PUT is hedged with its body", async () => {
  const origins = await startOrigins("hang", "echo");
  const upstream = await fleetUpstream(gateway, origins, { ...inOrder, retries: 0 });
  const [reply] = await upstream.send(1, { requestOf: () => ({ method: "PUT", body: "whole" }) });
  expect(JSON.parse(reply.body)).toMatchObject({ name: origins[1].name, body: "whole" });
});

test.for([
  ["a POST", { method: "POST", body: "order" }],
  ["a PATCH", { method: "PATCH", body: "order" }],
  ["a body too large to hold", { method: "PUT", body: "x".repeat(1024 * 1024 + 1) }],
])("%s is not hedged, whatever retry_on says", async ([, request]) => {
  const origins = await startOrigins(late(200), "echo");
  const upstream = await fleetUpstream(gateway, origins, { ...inOrder, retry_on: { non_idempotent: true } });
  expect(await upstream.send(1, { requestOf: () => request })).toEqual([{ status: 200, body: "late" }]);
  expect(origins[1].requests).toEqual([]);
});

test("a WebSocket is not hedged", async () => {
  const origins = await startOrigins("echo", "echo");
  origins[0].server.on("upgrade", (_, socket) =>
    setTimeout(() => socket.end("HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n"), 200),
  );
  const nodes = origins.map(({ port }) => ({ host: "localhost", port, weight: 1 }));
  await gateway.put("routes/socket", { uri: "/socket", enable_websocket: true, upstream: { ...inOrder, nodes } });
  const headers = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-key": btoa("0123456789abcdef"),
    "sec-websocket-version": "13",
  };
  expect([(await gateway.raw("/socket", { headers })).status, origins[1].requests]).toEqual([403, []]);
});

test("a node of weight 0 takes no hedge", async () => {
  const [slow, spare] = await startOrigins(late(200), "echo");
  const upstream = await fleetUpstream(gateway, [], { ...inOrder, nodes: { [slow.node]: 1, [spare.node]: 0 } });
  expect([await upstream.lost(1), spare.requests]).toEqual([0, []]);
});

test("hedges that do not help are bounded", async () => {
  const origins = await startOrigins(late(150), "hang");
  const upstream = await fleetUpstream(gateway, origins, inOrder);
  expect(await upstream.lost(200, { atOnce: 40 })).toBe(0);
  expect(loadOn(origins)).toBeGreaterThan(200);
  expect(loadOn(origins)).toBeLessThanOrEqual(200 * 1.2 + 2 * 11);
});

test("a cancelled loser is not a failure", async () => {
  const [slow, fast] = await startOrigins("hang", "echo");
  const checks = { passive: { mode: "round-robin", fail_timeout: 3600 } };
  const upstream = await fleetUpstream(gateway, [slow, fast], { ...inOrder, checks });
  expect(await upstream.lost(4, { isolates: [gateway] })).toBe(0);
  slow.behave(late(0));
  fast.behave("hang");
  expect(await upstream.send(1)).toEqual([{ status: 200, body: "late" }]);
});

test("a client that leaves ends both attempts", async () => {
  const origins = await startOrigins("hang", "hang");
  const upstream = await fleetUpstream(gateway, origins, inOrder);
  const client = new AbortController();
  const pending = gateway.raw(`/${upstream.id}`, { signal: client.signal }).catch(() => {});
  await expect.poll(() => loadOn(origins)).toBe(2);
  client.abort();
  await pending;
  await expect.poll(() => origins.map(({ requests }) => requests[0].aborted)).toEqual([true, true]);
});
