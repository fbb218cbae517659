import { setTimeout as pause } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { fleetUpstream } from "../upstream/fleet.ts";
import { checkedUpstream, PROBE_PATH, quickProbes, startOrigins, trafficOf, weightsOf } from "./setup.ts";

const gateway = useGateway({ isolates: 2 });
const first = () => gateway.isolates.slice(0, 1);
const HOUR = 3600;
const answering = (statusOf) => (request, response) => response.writeHead(statusOf(request)).end("{}");

describe("a node stays in", () => {
  const checks = { passive: { mode: "round-robin", fail_timeout: HOUR } };
  const refusing = (isTooLarge) => (request, response) =>
    isTooLarge(request) ? request.socket.resetAndDestroy() : request.resume().on("end", () => response.end("{}"));

  test.for([
    ["node", { method: "POST", body: "x".repeat(200_000) }],
    ["namedNode", { method: "POST", body: "x".repeat(4_000_000) }],
    ["node", { headers: { cookie: "x".repeat(20_000) } }],
    ["namedNode", { headers: { cookie: "x".repeat(20_000) } }],
  ])("when as a %s it resets requests that are too large for it (%#)", async ([form, init]) => {
    const [origin] = await startOrigins("echo");
    origin.server.removeAllListeners("request");
    origin.server.on(
      "request",
      refusing(({ method, headers }) => method === "POST" || headers.cookie),
    );
    const upstream = await checkedUpstream(gateway, { nodes: { [origin[form]]: 1 }, checks });
    for (let sent = 0; sent < 3; sent++) await gateway.raw(`/${upstream.id}`, init).catch(() => {});
    expect((await upstream.node({ node: origin[form] })).status).toBe("healthy");
  });

  test("but not when it fails requests as large as those that it has taken", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await checkedUpstream(gateway, { nodes: { [origin.namedNode]: 1 }, checks });
    const upload = { method: "POST", body: "x".repeat(200_000) };
    await upstream.request(gateway, upload);
    origin.behave("reset");
    await upstream.request(gateway, upload);
    await upstream.becomes({ node: origin.namedNode }, "unhealthy");
  });

  test.for(["node", "namedNode"])("when as a %s it gives up on a client that pauses a download", async (form) => {
    const gaveUp = Promise.withResolvers();
    const [origin] = await startOrigins(async (request, response) => {
      response.write(Buffer.alloc(64 * 1024 * 1024));
      await pause(1000);
      gaveUp.resolve(request.socket.resetAndDestroy());
    });
    const upstream = await checkedUpstream(gateway, { nodes: { [origin[form]]: 1 }, checks });
    const reply = await gateway.fetch(`/${upstream.id}`);
    await gaveUp.promise;
    await expect(reply.arrayBuffer()).rejects.toThrow();
    expect((await upstream.node({ node: origin[form] })).status).toBe("healthy");
  });

  test("under active checks alone, when two resets are ten successes apart", async () => {
    const origins = await startOrigins("echo", "echo");
    const active = quickProbes({ healthy: { interval: HOUR }, unhealthy: { interval: HOUR } });
    const upstream = await checkedUpstream(gateway, {
      type: "failover",
      nodes: weightsOf(...origins),
      checks: { active },
    });
    for (let round = 0; round < 3; round++) {
      expect(await upstream.reached(10)).toEqual([origins[0].name]);
      origins[0].behave((request, response) =>
        request.url === PROBE_PATH ? response.end() : request.socket.resetAndDestroy(),
      );
      await upstream.request();
      origins[0].behave();
    }
    await expect.poll(async () => (await upstream.node(origins[0])).counter.tcp_failure).toBe(1);
    expect(await upstream.events()).toEqual([]);
  });
});

describe("probes", () => {
  test("drain a node whose readiness path fails, however well its traffic goes", async () => {
    const [draining, other] = await startOrigins(
      answering(({ url }) => (url === PROBE_PATH ? 503 : 200)),
      "echo",
    );
    const active = quickProbes({ unhealthy: { http_failures: 3 } });
    const upstream = await checkedUpstream(gateway, {
      nodes: weightsOf(draining, other),
      checks: { active, passive: {} },
    });
    await upstream.settlesOn([other]);
    expect((await upstream.node(draining)).held_by).toEqual([{ evidence: "probes", until: null }]);
  });

  test("that count as nothing are shown so, and let the node back after fail_timeout", async () => {
    const [origin] = await startOrigins(500);
    const checks = { active: quickProbes({ always: true }), passive: { fail_timeout: 1 } };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks });
    await upstream.becomes(origin, "unhealthy");
    origin.behave(418);
    await upstream.becomes(origin, "healthy");
    expect((await upstream.node(origin)).last_probe).toMatchObject({
      counted_as: "nothing",
      detail: expect.stringContaining("418"),
    });
  });

  test("that have stopped hold no node out, and announce none that is still dead as healthy", async () => {
    const [healed, dead] = await startOrigins(500, 500);
    const checks = { active: quickProbes({ idle_timeout: 2 }), all_unhealthy: "reject" };
    const upstream = await checkedUpstream(gateway, { type: "failover", nodes: weightsOf(healed, dead), checks });
    await expect.poll(async () => (await upstream.request()).status).toBe(503);
    await expect.poll(async () => (await upstream.entry()).running).toBe(false);
    expect(await upstream.node(dead)).toMatchObject({ status: "healthy", cause: "verdict expired: probes stopped" });

    healed.behave("echo");
    expect((await upstream.request()).status).not.toBe(503);
    await expect.poll(() => upstream.request()).toEqual({ status: 200, name: healed.name });
    await upstream.becomes(dead, "unhealthy");
    await expect
      .poll(async () => (await upstream.events()).filter(({ to }) => to === "healthy"))
      .toMatchObject([{ node: healed.node }]);
  });
});

describe("function nodes", () => {
  const checks = { passive: { fail_timeout: HOUR } };
  const nodesOf = (origins, ranked) =>
    origins.map(({ namedUrl }, index) => ({
      weight: 1,
      priority: ranked ? -index : 0,
      function: { "aws-lambda": { function_uri: namedUrl } },
    }));
  const cases = [401, 403, 502, 504].flatMap((status) => [false, true].map((ranked) => [status, ranked]));

  test.for(cases)("one that answers %i to every call goes out (ranked: %s)", async ([status, ranked]) => {
    const origins = await startOrigins(status, "echo");
    const upstream = await checkedUpstream(gateway, { nodes: nodesOf(origins, ranked), checks });
    await upstream.reached(20);
    await upstream.becomes({ node: origins[0].namedUrl }, "unhealthy");
    expect(await upstream.reached()).toEqual([origins[1].name]);
  });

  test.for([
    ["authorization", false],
    ["authorization", true],
    ["x-unheard-of", false],
  ])("a client's bad %s takes nobody out (ranked: %s)", async ([header, ranked]) => {
    const guarded = answering(({ headers }) => (headers[header] === "bad" ? 401 : 200));
    const origins = await startOrigins(guarded, guarded);
    const upstream = await fleetUpstream(gateway, [], { nodes: nodesOf(origins, ranked), checks });
    const as = (value) => ({ headers: { [header]: value } });
    await upstream.send(30, { isolates: first(), requestOf: (index) => as(index % 2 === 0 ? "bad" : "good") });
    await upstream.send(20, { isolates: first(), requestOf: () => as("bad") });
    const before = trafficOf(origins[0]).length;
    await upstream.send(4, { isolates: first(), requestOf: () => as("good") });
    expect(trafficOf(origins[0]).length - before).toBe(ranked ? 4 : 2);
    expect(await upstream.events()).toEqual([]);
  });
});

test("a failover fleet is on one node after an outage, and on the first listed after a reorder", async () => {
  const origins = await startOrigins("echo", "echo", "echo");
  const [one, two, three] = origins;
  const fields = { type: "failover", checks: { active: quickProbes({ always: true }) } };
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(...origins), ...fields });
  one.behave(500);
  await upstream.settlesOn([two]);
  one.behave();
  await upstream.becomes(one, "healthy");
  await upstream.shareWith(gateway.isolates[1]);
  for (const isolate of gateway.isolates) await upstream.settlesOn([two], isolate);

  await upstream.edit({ nodes: weightsOf(three, one, two) });
  await upstream.shareWith(gateway.isolates[1]);
  for (const isolate of gateway.isolates) await upstream.settlesOn([three], isolate);
});

test.for([
  [{ fail_timeout: 10, retry: false }, "round-robin"],
  [{ retry: true }, "round-robin"],
  [{ fail_timeout: 10, retry: false, shm_name: "etcd_cluster_health_check" }, "shared-dict"],
  [{ max_fails: 3, retry: true }, "shared-dict"],
])("passive checks of %j take a node out in %s mode", async ([passive, mode]) => {
  const [bad, good] = await startOrigins(501, "echo");
  const upstream = await checkedUpstream(gateway, {
    type: "failover",
    nodes: weightsOf(bad, good),
    checks: { passive },
  });
  await upstream.reached(6);
  expect(trafficOf(bad)).toHaveLength(passive.max_fails ?? 1);
  expect((await upstream.entry()).mode).toBe(mode);
});

test.for([
  [{ passive: { max_fails: 2, unhealthy: { timeouts: 1 } } }, "checks.passive.unhealthy: has no effect"],
  [{ passive: { mode: "round-robin", shm_name: "x" } }, "checks.passive.shm_name: has no effect"],
])("checks of %j get a warning", async ([checks, warning]) => {
  const { warnings } = await gateway.put("upstreams/warned", { nodes: { "a.example.com:80": 1 }, checks });
  expect(warnings).toEqual([expect.stringContaining(warning)]);
});
