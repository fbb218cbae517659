import { describe, expect, test } from "vitest";
import { busyFleet, nodeOf, REQUEST_GAP } from "./busy-fleet.ts";
import { buildProduct } from "./product.ts";

const product = await buildProduct();
const MOST_CALLS = 500;
/** One call, there and back. */
const NETWORK = 100;
/** Enough for relays. */
const LARGE = 160;
const TALLY = { passive: { healthy: { successes: 0 }, unhealthy: { http_failures: 254 } } };

async function runningFleet(isolates: number, options = {}, settling = 5000) {
  const fleet = await busyFleet(product, options);
  await fleet.start(isolates);
  await fleet.wait(settling);
  return fleet;
}

/** How long a request waited, and the revision that served it. */
async function timedRequest(fleet, isolate, id = "0") {
  const { clock } = fleet.platform;
  const sentAt = clock.now;
  const served = isolate.serve([id]).then((revision) => ({ revision, waited: clock.now - sentAt }));
  await fleet.wait(3000);
  return served;
}

const countedBy = async (fleet) =>
  (await fleet.inspect("0")).nodes.reduce((sum, { health }) => sum + health.counter.http_failure, 0);

/** The next attempts fail, one for each call of this. */
function failer(fleet) {
  let left = 0;
  fleet.outcomeOf = () => (left > 0 && left-- ? "http_failure" : undefined);
  return (count = 1) => {
    left += count;
  };
}

describe("while KV lags by a minute", { timeout: 300_000 }, () => {
  test.for([
    [8, {}],
    [100, {}],
    [100, { upstreams: 30 }],
    [100, { hasRelays: false }],
  ])("a write reaches %i isolates with %j within 2 s, from their start on", async ([isolates, options]) => {
    const fleet = await runningFleet(isolates, options, 0);
    for (let writes = 0; writes < 4; writes++) expect(await fleet.reachOfWrite()).toBeLessThan(2000);
    expect(fleet.platform.kv.reads).toBeLessThan(isolates + 10);
  });

  test("a verdict reaches a small fleet within a second and the gap between requests", async () => {
    const fleet = await runningFleet(8);
    for (let trials = 0; trials < 5; trials++) {
      expect(await fleet.reachOfVerdict()).toBeLessThan(1000 + 2 * NETWORK + REQUEST_GAP);
      await fleet.wait(2100);
    }
  });

  test("2,000 isolates that start in one second, with 200 upstreams, have a write and a verdict within 3 s", async () => {
    const fleet = await runningFleet(2000, { upstreams: 200, usedByEach: 3 }, 1500);
    const since = fleet.platform.clock.now;
    await fleet.inspect("0", { node: nodeOf(0), override: "unhealthy" });
    const rates = await fleet.callRates(async () => {
      expect(await fleet.reachOfWrite()).toBeLessThan(3000);
      await fleet.wait(since + 3500 - fleet.platform.clock.now);
    });
    expect(fleet.lastUsedAt.get(nodeOf(0)) - since).toBeLessThan(3000);
    expect(rates.Relay + rates.ConfigStore + rates.UpstreamHealth).toBeCloseTo(1, 1);
    expect(fleet.mostCallsInASecond()).toBeLessThan(MOST_CALLS);
    expect(fleet.longestWait).toBeLessThan(300);
  });

  test("twenty writes a second all reach a large fleet, and cost the store few more calls", async () => {
    const fleet = await runningFleet(LARGE);
    const { usage } = fleet.platform.store;
    const before = usage.calls;
    for (let writes = 0; writes < 100; writes++) await fleet.write(String(writes)).then(() => fleet.wait(50));
    expect((usage.calls - before) / 5).toBeLessThan(20);
    expect(await fleet.reachOfWrite()).toBeLessThan(2000);
  });
});

describe("the cost", () => {
  test.for([1, 0.5, 10])(
    "of a lone isolate is two calls every %d s, a third of one for its counts, and none to a relay",
    async (interval) => {
      const fleet = await runningFleet(1, { vars: { PULSE_INTERVAL: String(interval) } }, 30_000);
      const { kv, store } = fleet.platform;
      const written = () => store.database.rowsWritten() + store.usage.alarmWrites;
      const [reads, writes] = [kv.reads, written()];
      const rates = await fleet.callRates(() => fleet.wait(200_000));
      for (const rate of [rates.ConfigStore, rates.UpstreamHealth]) {
        expect(rate).toBeLessThanOrEqual(1 / interval);
        expect(rate).toBeGreaterThan(1 / (1.1 * interval + 0.35));
      }
      expect(rates.totals).toBeLessThanOrEqual(1 / Math.min(3 * interval, 15) + 0.005);
      expect([rates.Relay, written() - writes]).toEqual([0, 0]);
      // The store's own: once a minute, and when it has left memory.
      expect(kv.reads - reads).toBeLessThanOrEqual(interval < 10 ? 4 : 20);
    },
  );

  test("of a fleet that has fallen quiet is nothing", async () => {
    const fleet = await runningFleet(LARGE, { checks: { passive: {} } });
    const calls = () => [...fleet.platform.hosts.values()].map(({ usage }) => usage.calls);
    fleet.quieten();
    await fleet.wait(5000);
    const before = calls();
    await fleet.wait(60_000);
    expect(calls()).toEqual(before);
  });

  test("an upstream that nobody uses any more is not probed past its idle_timeout, though relays watch it", async () => {
    const fleet = await runningFleet(LARGE, { upstreams: 2, checks: { active: { idle_timeout: 3 } } });
    const { clock, nodes } = fleet.platform;
    for (const member of fleet.members) member.ids = ["0"];
    await fleet.wait(6000);
    const since = clock.now;
    await fleet.wait(3000);
    expect([nodes.probesSince(nodeOf(0), since), nodes.probesSince(nodeOf(1), since)]).toEqual([3, 0]);
  });
});

describe("the traffic totals", { timeout: 300_000 }, () => {
  async function missing(fleet) {
    const { requests } = await fleet.platform.host("Relay", "totals").invoke("metrics");
    return fleet.members.reduce((sum, { isolate }) => sum + isolate.requests, -requests);
  }

  test.for([8, LARGE])("are exact within 5 s of the last request to %i isolates", async (isolates) => {
    const fleet = await runningFleet(isolates, {}, 0);
    for (const busyFor of [300, 4100, 7700]) {
      fleet.wake();
      await fleet.wait(busyFor);
      fleet.quieten();
      await fleet.wait(5000);
      expect(await missing(fleet)).toBe(0);
    }
  });

  test.for([8, LARGE])("of %i isolates lose nothing to an outage of their object", async (isolates) => {
    const fleet = await runningFleet(isolates, {}, 15_000);
    for (const trouble of ["overloaded", 10_000]) {
      fleet.platform.troubles.set("totals", trouble);
      await fleet.wait(15_000);
    }
    expect(await missing(fleet)).toBeGreaterThan(0);
    fleet.platform.troubles.clear();
    fleet.quieten();
    await fleet.wait(30_000);
    expect(await missing(fleet)).toBe(0);
  });
});

describe("a fleet", { timeout: 300_000 }, () => {
  test("leaves the relays when it shrinks, and floods no object when it wakes all at once", async () => {
    const fleet = await runningFleet(600, {}, 2000);
    fleet.quieten(fleet.members.slice(10));
    await fleet.wait(20_000);
    expect((await fleet.callRates(() => fleet.wait(3000))).Relay).toBe(0);
    fleet.wake();
    await fleet.wait(3000);
    expect((await fleet.callRates(() => fleet.wait(1000))).ConfigStore).toBe(0);
    expect(fleet.platform.store.usage.mostCallsInASecond).toBeLessThan(150);
  });

  test("stays on its relays when they and the store restart", async () => {
    const fleet = await runningFleet(LARGE);
    const rates = await fleet.callRates(async () => {
      for (const host of fleet.platform.hosts.values()) host.restart();
      expect(await fleet.reachOfWrite()).toBeLessThan(3000);
      expect(await fleet.reachOfVerdict()).toBeLessThan(3000);
    });
    expect(rates.ConfigStore).toBeLessThan(0.02);
  });

  test.for(["overloaded", 10_000])("does without relays that are %s, and returns to them", async (trouble) => {
    const fleet = await runningFleet(LARGE);
    fleet.platform.troubles.set("Relay", trouble);
    fleet.longestWait = 0;
    expect(await fleet.reachOfWrite()).toBeLessThan(15_000);
    expect(await fleet.reachOfVerdict()).toBeLessThan(3000);
    fleet.platform.troubles.clear();
    await fleet.wait(32_000);
    expect((await fleet.callRates(() => fleet.wait(1000))).ConfigStore).toBe(0);
    expect(fleet.longestWait).toBe(0);
  });

  test("without the RELAY binding is slowed down, and told of it", async () => {
    const fleet = await busyFleet(product, { hasRelays: false });
    await fleet.start(800, { within: 4000 });
    expect(await fleet.reachOfWrite()).toBeLessThan(6000);
    expect(fleet.mostCallsInASecond()).toBeLessThan(MOST_CALLS);
    expect(fleet.platform.logs.filter((line) => line.includes("relay_missing"))).toHaveLength(1);
  });
});

describe.for([
  ["small", 8],
  ["large", LARGE],
])("in a %s fleet", { timeout: 300_000 }, ([, size]) => {
  test("health objects that hang delay neither a write nor another upstream's verdict", async () => {
    const fleet = await busyFleet(product, { upstreams: 21 });
    for (let id = 1; id <= 20; id++) fleet.platform.troubles.set(`upstreams/${id}`, 60_000);
    await fleet.start(size);
    expect(await fleet.reachOfWrite()).toBeLessThan(2000);
    expect(await fleet.reachOfVerdict()).toBeLessThan(3000);
    expect(fleet.longestWait).toBeLessThan(300);
  });

  test("with every object down, no request waits for long, and KV still brings a write", async () => {
    const fleet = await runningFleet(size);
    fleet.platform.kv.lag = 0;
    for (const name of ["Relay", "ConfigStore", "UpstreamHealth"]) fleet.platform.troubles.set(name, 60_000);
    // KV's cache, and the interval between reads.
    expect(await fleet.reachOfWrite(38_000)).toBeLessThan(38_000);
    expect(fleet.longestWait).toBeLessThan(300);
  });

  test("the last failures of isolates that fall quiet are counted, once", async () => {
    const fleet = await runningFleet(size, { checks: TALLY });
    failer(fleet)(20);
    await fleet.wait(2 * REQUEST_GAP);
    fleet.quieten();
    await fleet.wait(2500);
    expect(await countedBy(fleet)).toBe(20);
  });
});

test.for([1, 30])(
  "with an interval of %i s, a failure goes up at once, and the next within 500 ms",
  async (seconds) => {
    const fleet = await busyFleet(product, { checks: TALLY, vars: { PULSE_INTERVAL: seconds } });
    const [isolate, fail] = [fleet.newIsolate(), failer(fleet)];
    await timedRequest(fleet, isolate);
    for (const [count, within] of [
      // The call that the request itself began must end first.
      [1, 2 * NETWORK],
      [2, 500 + NETWORK],
    ]) {
      fail();
      isolate.serve(["0"]);
      await fleet.wait(within);
      expect(await countedBy(fleet)).toBe(count);
    }
  },
);

test("with a long interval, a verdict is trusted until the next one", async () => {
  const fleet = await runningFleet(1, { vars: { PULSE_INTERVAL: 60 } });
  fleet.platform.nodes.conditions.set(nodeOf(0), "erring");
  fleet.outcomeOf = () => "success";
  await fleet.wait(61_000);
  const since = fleet.platform.clock.now;
  await fleet.wait(180_000);
  expect(fleet.lastUsedAt.get(nodeOf(0))).toBeLessThan(since);
});

describe("a quiet isolate's first request", () => {
  async function quietFor(milliseconds: number, vars = {}) {
    const fleet = await busyFleet(product, { vars });
    const isolate = fleet.newIsolate();
    await timedRequest(fleet, isolate);
    await fleet.wait(milliseconds);
    return { fleet, isolate, written: await fleet.write() };
  }

  test("is served at once from a recent copy, and starts a refresh", async () => {
    const { fleet, isolate, written } = await quietFor(10_000);
    expect(await timedRequest(fleet, isolate)).toEqual({ revision: written - 1, waited: 0 });
    expect(isolate.cache.revision).toBe(written);
  });

  test.for([
    [30_000, {}],
    [3_600_000, {}],
    [3000, { CONFIG_MAX_AGE: "5" }],
    [3000, { CONFIG_MAX_AGE: "5", PULSE_INTERVAL: "60" }],
    [0, { CONFIG_MAX_AGE: "0" }],
  ])("waits for a copy that is %i ms older, with %j", async ([quiet, vars]) => {
    const { fleet, isolate, written } = await quietFor(quiet, vars);
    expect((await timedRequest(fleet, isolate)).revision).toBe(written);
  });

  test("waits 250 ms in all for objects that hang, and the next one does not", async () => {
    const { fleet, isolate, written } = await quietFor(60_000);
    for (const name of ["ConfigStore", "UpstreamHealth"]) fleet.platform.troubles.set(name, 60_000);
    expect(await timedRequest(fleet, isolate)).toEqual({ revision: written - 1, waited: 250 });
    expect((await timedRequest(fleet, isolate)).waited).toBe(0);
  });

  test("gets its verdict while it waits for a store that hangs", async () => {
    const { fleet, isolate } = await quietFor(60_000);
    const { clock, troubles } = fleet.platform;
    troubles.set("ConfigStore", 60_000);
    await fleet.inspect("0", { node: nodeOf(0), override: "unhealthy" });
    const served = isolate.serve(["0"]).then(() => isolate.avoids("0", nodeOf(0)));
    await clock.advance(250);
    expect(await served).toBe(true);
  });
});

test.for([true, false])(
  "a cold isolate's first request has the last write and the verdict (RELAY: %s)",
  async (hasRelays) => {
    const fleet = await busyFleet(product, { hasRelays });
    await fleet.inspect("0", { node: nodeOf(0), override: "unhealthy" });
    const written = await fleet.write();
    for (let isolates = 0; isolates < 10; isolates++)
      expect((await timedRequest(fleet, fleet.newIsolate())).revision).toBe(written);
    expect([...fleet.lastUsedAt.keys()]).toEqual([nodeOf(0, "b")]);
  },
);

describe("during a deployment", { timeout: 300_000 }, () => {
  test("isolates of 0.1.0 keep their verdicts and KV, and do not slow the new ones", async () => {
    const fleet = await busyFleet(product);
    await fleet.start(400, { within: 3000, isReleased: true });
    const released = fleet.members.map(({ isolate }) => isolate);
    await fleet.start(LARGE);
    await fleet.inspect("0", { node: nodeOf(0), override: "unhealthy" });
    const since = fleet.platform.clock.now;
    expect(await fleet.reachOfWrite()).toBeLessThan(3000);
    await fleet.wait(5000);
    expect(fleet.lastUsedAt.get(nodeOf(0)) - since).toBeLessThan(3000);
    expect(released.every((isolate) => isolate.avoids("0", nodeOf(0)))).toBe(true);
    expect(fleet.mostCallsInASecond()).toBeLessThan(MOST_CALLS);

    fleet.quieten(fleet.members.slice(10));
    await fleet.wait(100_000);
    expect(released.slice(0, 10).map(({ cache }) => cache.revision)).toEqual(Array(10).fill(2));
  });

  test.for([
    [true, 3000],
    [false, 17_000],
  ])("new isolates follow objects of 0.1.0, and then the new ones (RELAY: %s)", async ([hasRelays, bound]) => {
    const fleet = await busyFleet(product, { hasRelays });
    fleet.platform.hasReleasedObjects = true;
    await fleet.start(30);
    expect(await fleet.reachOfWrite()).toBeLessThan(bound);
    expect(await fleet.reachOfVerdict()).toBeLessThan(3000);
    fleet.platform.hasReleasedObjects = false;
    await fleet.wait(bound + 3000);
    expect(await fleet.reachOfWrite()).toBeLessThan(2000);
    expect(fleet.platform.logs).toEqual([]);
  });
});
