import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, describe, expect, test } from "vitest";
import { published, statusAt, times, upstreamOf } from "../admin/helpers.ts";
import { probesOf, quickProbes, startOrigins, weightsOf } from "../health/setup.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";

// How long each of these takes is for test/simulation to say.

const origin = useOrigin();
const route = (id, more = {}) => ({ uri: `/${id}`, upstream: upstreamOf(origin), ...more });
const isObjectCall = ({ type }) => !type.startsWith("kv.") && !type.endsWith(".alarm");
/** A relay's calls to the store are not booked. */
const isFromIsolate = ({ type, args }) => type === "CONFIG_STORE.pulse" && args[0].interval !== undefined;

/** Has every caller report so many isolates that the store sends the fleet to relays. */
const asLargeFleet = ({ type, args }) =>
  type === "CONFIG_STORE.pulse" ? { args: [{ ...args[0], load: { ...args[0].load, beats: 130 } }] } : undefined;

describe.for([
  ["a small fleet", { usesRelays: false }],
  ["a large fleet", { usesRelays: true, shape: asLargeFleet }],
  ["a project without RELAY", { usesRelays: false, relays: false, shape: asLargeFleet }],
])("in %s, while KV is stuck", ([, { usesRelays, relays, shape }]) => {
  const gateway = useServer(() => startFaultyGateway({ isolates: 4, relays }));
  const others = () => gateway.isolates.slice(1);
  const everywhere = (path, init?) => Promise.all(others().map((isolate) => statusAt(isolate, path, init)));
  let entry: unknown;
  const lag = (call) => (call.type === "kv.get" ? { entry } : shape?.(call));

  beforeEach(async () => {
    if (entry) return;
    await gateway.put("routes/first", route("first"));
    entry = await published(gateway);
    gateway.inject(lag);
    await everywhere("/first");
  });

  test("a new route and a revoked key reach every isolate", async () => {
    const init = { headers: { apikey: "secret" } };
    await gateway.put("consumers", { username: "ann", plugins: { "key-auth": { key: "secret" } } });
    await gateway.put("routes/keyed", route("keyed", { plugins: { "key-auth": {} } }));
    await expect.poll(() => everywhere("/keyed", init)).toEqual([200, 200, 200]);
    await gateway.admin("DELETE", "consumers/ann");
    await expect.poll(() => everywhere("/keyed", init)).toEqual([401, 401, 401]);
  });

  test(`the isolates call ${usesRelays ? "only relays" : "the objects themselves"}`, async () => {
    const nextCallers = async () => {
      const from = gateway.calls.length;
      const calls = () =>
        gateway.calls.slice(from).filter((call) => call.type === "RELAY.pulse" || isFromIsolate(call));
      while (calls().length < 6) await everywhere("/first").then(() => sleep(100));
      return [...new Set(calls().map(({ type }) => type))];
    };
    await expect.poll(nextCallers).toEqual([usesRelays ? "RELAY.pulse" : "CONFIG_STORE.pulse"]);
  });

  test("reports go up and a verdict comes down, beside a health object that hangs", async () => {
    const [good, bad] = await startOrigins("echo", "echo");
    const checks = { passive: { healthy: { successes: 0 }, unhealthy: { http_failures: 100 } } };
    gateway.inject((call) => (call.name === "routes/hung" ? { hang: true } : lag(call)));
    await gateway.put("routes/hung", { uri: "/hung", upstream: { ...upstreamOf(origin), checks } });
    await gateway.put("routes/pair", { uri: "/pair", upstream: { nodes: weightsOf(good, bad), checks } });
    await expect
      .poll(async () => [await everywhere("/hung"), await everywhere("/pair")].flat())
      .toEqual(times(6, () => 200));

    bad.behave(500);
    const statuses = [await everywhere("/pair"), await everywhere("/pair")].flat();
    expect(statuses.filter((status) => status === 500)).toHaveLength(3);
    const node = `routes/pair/nodes/${encodeURIComponent(bad.node)}`;
    await expect.poll(async () => (await gateway.control("GET", node)).body.counter.http_failure).toBe(3);

    await gateway.control("PUT", node, { override: "unhealthy" });
    const twice = async () => [await everywhere("/hung"), await everywhere("/pair"), await everywhere("/pair")].flat();
    await expect.poll(twice).toEqual(times(9, () => 200));
  });

  test("and then every object fails, traffic flows and KV brings changes", async () => {
    const isAdminCall = ({ type }) => /^CONFIG_STORE\.(?!pulse)/.test(type);
    const down = { error: "Durable Object is overloaded.", overloaded: true };
    gateway.inject((call) => (isObjectCall(call) && !isAdminCall(call) ? down : undefined));
    await gateway.put("routes/late", route("late"));
    await published(gateway);
    gateway.inject((call) => (isObjectCall(call) ? down : undefined));
    expect(await everywhere("/first")).toEqual([200, 200, 200]);
    await expect.poll(() => everywhere("/late")).toEqual([200, 200, 200]);
  });
});

describe("with an old copy", () => {
  const gateway = useServer(() => startFaultyGateway({ isolates: 2, vars: { PULSE_INTERVAL: "soon" } }));

  test("a request that is then refused has asked for its verdict, but starts no probes", async () => {
    const [one, other] = await startOrigins("echo", "echo");
    await gateway.put("services/shop", {
      upstream: { nodes: weightsOf(one, other), checks: { active: quickProbes() } },
    });
    await gateway.put("routes/shop", { uri: "/shop", service_id: "shop", plugins: { "key-auth": {} } });
    await published(gateway);
    gateway.inject(({ type }) => (type === "CONFIG_STORE.pulse" ? { hang: true } : undefined));

    expect(await statusAt(gateway.isolates[1], "/shop")).toBe(401);
    const syncs = () => gateway.calls.filter(({ type }) => type === "UPSTREAM_HEALTH.sync");
    await expect.poll(syncs).toMatchObject([{ name: "services/shop", args: [{ isOnlyLooking: true }] }]);
    await sleep(1200);
    expect(probesOf(one)).toEqual([]);
  });

  test("a setting that is not a number is named in the log", async () => {
    await statusAt(gateway, "/");
    await expect.poll(() => gateway.logs.join("\n")).toContain("PULSE_INTERVAL is not a number of seconds");
  });
});
