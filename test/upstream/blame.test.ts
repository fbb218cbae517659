import { setTimeout as pause } from "node:timers/promises";
import { beforeEach, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const origin = useOrigin("echo", { early: true });
const gateway = useGateway();

/** One failure takes the node out, and the next request then gets 503. */
const checks = { passive: { mode: "round-robin", fail_timeout: 600 }, all_unhealthy: "reject" };
const route = (node) => gateway.put("routes/1", { uri: "/a", upstream: { nodes: { [node]: 1 }, checks } });

async function statusOnceWell() {
  origin.behave();
  return (await gateway.fetch("/a")).status;
}

async function* stalled() {
  yield "start";
  await new Promise(() => {});
}

beforeEach(async () => {
  await origin.restore();
  await gateway.admin("DELETE", "routes/1");
});

test.each(["node", "namedNode"])("a %s that gives up on a stalled upload stays in", async (form) => {
  await route(origin[form]);
  origin.behave((request) => pause(1500).then(() => request.socket.resetAndDestroy()));
  const { status } = await gateway.raw("/a", { method: "POST", body: stalled() });
  expect([status, await statusOnceWell()]).toEqual([502, 200]);
});

test("a node that resets after it has the whole request is taken out", async () => {
  await route(origin.node);
  origin.behave((request) => pause(1500).then(() => request.socket.resetAndDestroy()));
  const { status } = await gateway.raw("/a", { method: "POST", body: ["whole"] });
  expect([status, await statusOnceWell()]).toEqual([502, 503]);
});

test("a client that claims many hops cannot take out a node that is another gateway", async () => {
  await gateway.put("routes/inner", { uri: "/inner", upstream: { nodes: { [origin.node]: 1 } } });
  await gateway.put("routes/1", {
    uri: "/a",
    plugins: { "proxy-rewrite": { uri: "/inner" } },
    upstream: { nodes: { [new URL(gateway.url).host]: 1 }, checks },
  });
  const { status } = await gateway.fetch("/a", { headers: { "x-pulsegate-hops": "4" } });
  expect([status, await statusOnceWell()]).toEqual([508, 200]);
});

test.each(["node", "namedNode"])("a %s that breaks off its body is taken out", async (form) => {
  await route(origin[form]);
  const begun = Promise.withResolvers();
  origin.behave((request, response) => response.write("start", () => begun.resolve(request.socket)));
  const reply = await gateway.fetch("/a");
  (await begun.promise).resetAndDestroy();
  await expect(reply.text()).rejects.toThrow();
  expect(await statusOnceWell()).toBe(503);
});

test("broken bodies add up, as their good statuses do not count between them", async () => {
  const upstream = { nodes: { [origin.node]: 1 }, checks: { passive: { unhealthy: { tcp_failures: 3 } } } };
  await gateway.put("routes/1", { uri: "/a", upstream });
  origin.behave((request, response) => response.write("start", () => request.socket.end()));
  for (let calls = 0; calls < 3; calls++) await gateway.raw("/a").catch(() => {});
  await expect.poll(async () => (await gateway.control("GET", "routes/1")).body.nodes[0].status).toBe("unhealthy");
});

test("a stream that falls quiet, or that the client leaves, does not take its node out", async () => {
  const upstream = { nodes: { [origin.node]: 1 }, checks };
  await gateway.put("routes/1", { uri: "/a", upstream, timeout: { connect: 30, send: 30, read: 2 } });
  origin.behave((_, response) => response.write("start"));
  expect(await gateway.raw("/a")).toMatchObject({ status: 200, complete: false });
  const leaving = new AbortController();
  origin.behave((_, response) => response.write("start", () => pause(200).then(() => leaving.abort())));
  await gateway.raw("/a", { signal: leaving.signal }).catch(() => {});
  await expect.poll(() => origin.requests[1]?.aborted).toBe(true);
  expect(await statusOnceWell()).toBe(200);
});
