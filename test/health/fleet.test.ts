import { describe, expect, test } from "vitest";
import { statusAt } from "../admin/helpers.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import {
  checkedUpstream,
  expectOneStream,
  moreProbes,
  PROBE_PATH,
  quickProbes,
  startOrigins,
  trafficOf,
  weightsOf,
} from "./setup.ts";

const gateway = useServer(() => startFaultyGateway({ isolates: 9 }));

/** Serves clients as before, so that an isolate can learn of it only from the verdict. */
const failingProbes = (request, response) => response.writeHead(request.url === PROBE_PATH ? 500 : 200).end("{}");

// How long these take is for test/simulation to say.
describe("a fleet of separate isolates", () => {
  test("shares one probe stream, and all drop a node that only the probes find sick", async () => {
    const [good, victim] = await startOrigins("echo", "echo");
    const checks = { active: quickProbes() };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(good, victim), checks });
    const fleet = gateway.isolates.slice(0, 8);
    const allSettleOn = (origins) => Promise.all(fleet.map((isolate) => upstream.settlesOn(origins, isolate)));
    const since = Date.now();
    await Promise.all(fleet.map((isolate) => expect.poll(() => statusAt(isolate, `/${upstream.id}`)).toBe(200)));
    await allSettleOn([good, victim]);
    victim.behave(failingProbes);
    await allSettleOn([good]);
    expectOneStream(good, since);
  });

  test("a cold isolate's first request avoids a node known to be dead, or has waited 250 ms for the verdict", async () => {
    const [bad, good] = await startOrigins(failingProbes, "echo");
    const checks = { active: quickProbes({ always: true }) };
    const upstream = await checkedUpstream(gateway, { type: "failover", nodes: weightsOf(bad, good), checks });
    await upstream.becomes(bad, "unhealthy");
    const cold = gateway.isolates[8];
    await upstream.shareWith(cold);
    const sentAt = Date.now();
    const { name } = await upstream.request(cold);
    expect(name === good.name || Date.now() - sentAt >= 250).toBe(true);
    await upstream.settlesOn([good], cold);
  });
});

describe("when the health object", () => {
  const breakCalls = (upstream, method, fault) =>
    gateway.inject(({ type, name }) => (name === upstream.name && type.endsWith(method) ? fault : undefined));

  test.for([
    ["throws", { error: "Network connection lost.", retryable: true }],
    ["is overloaded", { error: "Durable Object is overloaded.", overloaded: true }],
    ["hangs", { hang: true }],
    ["is slow", { delay: 2000 }],
  ])("%s, requests succeed and an isolate acts on the failures it sees", async ([, fault]) => {
    const [good, bad] = await startOrigins("echo", "reset");
    const checks = { passive: { fail_timeout: 3600 } };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(good, bad), checks });
    breakCalls(upstream, "sync", fault);
    const since = Date.now();
    expect(await upstream.reached(30)).toEqual([good.name]);
    expect(trafficOf(bad)).toHaveLength(2);
    await expect.poll(() => upstream.calls("sync").length).toBeGreaterThan(0);
    // One more, since the isolate may begin through a relay and go on by itself.
    expect(upstream.calls("sync").length).toBeLessThanOrEqual(Math.ceil((Date.now() - since) / 1000) + 1);
  });

  test("loses its replies, no report counts twice", async () => {
    const [origin] = await startOrigins("echo");
    const checks = { passive: { healthy: { successes: 0 }, unhealthy: { http_failures: 100 } } };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks });
    await upstream.request();
    breakCalls(upstream, "sync", { loseReply: true });
    origin.behave(500);
    await upstream.reached(3);
    origin.behave("echo");
    const counted = async () => (await upstream.node(origin)).counter.http_failure;
    await expect.poll(counted).toBeGreaterThan(0);

    const syncs = upstream.calls("sync").length;
    gateway.inject();
    await expect.poll(() => upstream.request().then(() => upstream.calls("sync").length)).toBeGreaterThan(syncs + 1);
    expect(await counted()).toBe(3);
  });

  test("misses an edit, the store sends it again until it arrives", async () => {
    const [origin] = await startOrigins("echo");
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin) });
    breakCalls(upstream, "configure", { error: "Durable Object is overloaded.", overloaded: true });
    await upstream.edit({ checks: { active: quickProbes({ always: true }) } });
    await expect.poll(() => upstream.calls("configure").length).toBeGreaterThan(0);
    gateway.inject();
    await moreProbes(origin, 1);
  });

  test.for([
    ["late", { delay: 1200 }],
    ["twice", { twice: true }],
  ])("gets its alarms %s, there is still one probe stream", async ([, fault]) => {
    const [origin] = await startOrigins("echo");
    const checks = { active: quickProbes({ always: true }) };
    const since = Date.now();
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks });
    breakCalls(upstream, "alarm", fault);
    await moreProbes(origin, 4);
    expectOneStream(origin, since);
  });
});
