// The real health object on the simulation's fake clock.
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { activeSchema } from "../../src/config/schemas/active-checks.ts";
import { Schedule } from "../../src/health/checker/schedule.ts";
import { Platform } from "../simulation/platform.ts";
import { buildProduct } from "../simulation/product.ts";

const NAME = "upstreams/1";
const MINUTE = 60_000;

const product = await buildProduct();

/** `conditions` has one entry for each node. */
async function startChecker(conditions: string[], checks, seed = 1) {
  const platform = new Platform(product, seed);
  const { clock, nodes } = platform;
  const ids = conditions.map((_, index) => `node${index}.test:8000`);
  for (const [index, id] of ids.entries()) nodes.conditions.set(id, conditions[index]);
  const host = platform.host("UpstreamHealth", NAME);
  const upstream = { binding: "NODES", nodes: Object.fromEntries(ids.map((id) => [id, 1])), checks };
  const settings = { name: NAME, revision: 1, upstream };
  await host.invoke("configure", [settings]);
  return {
    platform,
    host,
    ids,
    inspect: () => host.invoke("inspect", [settings]),
    sync: () => host.invoke("sync", [{ reports: [] }]),
    /** What the next stretch of time is billed, and the probes that each node gets in it. */
    async usageOver(milliseconds: number) {
      const read = () => [host.usage.alarms, host.usage.alarmWrites + host.database.rowsWritten()];
      const [since, before] = [clock.now, read()];
      await clock.advance(milliseconds);
      const [alarms, rows] = read().map((total, index) => total - before[index]);
      expect(platform.violations).toEqual([]);
      return { alarms, rows, probes: ids.map((id) => nodes.probesSince(id, since)) };
    },
  };
}

describe("the schedule", () => {
  test("gives each node one probe an interval, by its state, six at a time", async () => {
    const conditions = fc.array(fc.constantFrom("well", "erring", "refusing"), { minLength: 1, maxLength: 30 });
    const interval = fc.constantFrom(1, 2, 3, 10, 20);
    await fc.assert(
      fc.asyncProperty(conditions, interval, interval, fc.nat(), async (nodes, up, down, seed) => {
        const unhealthy = { interval: down, http_failures: 1, tcp_failures: 1 };
        const checker = await startChecker(
          nodes,
          { active: { always: true, healthy: { interval: up }, unhealthy } },
          seed,
        );
        await checker.usageOver(700);
        const { probes } = await checker.usageOver(MINUTE);
        expect(probes).toEqual(nodes.map((condition) => 60 / (condition === "well" ? up : down)));
        expect(checker.platform.nodes.mostPending).toBeLessThanOrEqual(6);
      }),
      { numRuns: 25 },
    );
  });

  test("lets no number of hung nodes fail or starve a good one", async () => {
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 24 }), fc.constantFrom(0.5, 1, 5), async (hung, timeout) => {
        const checker = await startChecker([...Array(hung).fill("hung"), "well"], {
          active: { always: true, timeout },
        });
        await checker.usageOver(40_000);
        const { probes } = await checker.usageOver(MINUTE);
        expect(probes.at(-1)).toBeGreaterThanOrEqual(59);
        expect(Math.min(...probes)).toBeGreaterThan(0);
        expect(Math.max(...probes)).toBeLessThanOrEqual(61);
        const { nodes } = await checker.inspect();
        expect(nodes.map(({ health }) => health.status)).toEqual([...Array(hung).fill("unhealthy"), "healthy"]);
        expect(nodes.at(-1).lastChange).toBeNull();
      }),
      { numRuns: 15 },
    );
  });

  test.for([
    { count: 36, hung: 6, latency: 15, timeout: 5, interval: 1, atFirst: 1.3 },
    { count: 36, hung: 6, latency: 140, timeout: 1, interval: 1, atFirst: 1.4 },
    { count: 36, hung: 30, latency: 15, timeout: 5, interval: 1, atFirst: 2.3 },
    { count: 1000, hung: 100, latency: 50, timeout: 1, interval: 10, atFirst: 14 },
    { count: 1000, hung: 500, latency: 15, timeout: 5, interval: 10, atFirst: 26 },
  ])("keeps the others' interval when $hung of $count nodes hang", async (setup) => {
    const { count, hung, latency, timeout, interval, atFirst } = setup;
    const active = { always: true, timeout, healthy: { interval }, unhealthy: { interval } };
    const { platform, ids, usageOver, inspect } = await startChecker(Array(count).fill("well"), { active });
    const { clock, nodes } = platform;
    nodes.latency = () => latency;
    const longestGapIn = async (milliseconds: number) => {
      const since = clock.now;
      await usageOver(milliseconds);
      const gapsOf = (times) => times.flatMap((time, index) => (time > since ? [time - times[index - 1]] : []));
      return Math.max(...ids.slice(hung).flatMap((id) => gapsOf([...nodes.probes.get(id), clock.now]))) / 1000;
    };
    await usageOver(interval * 2500);

    for (const id of ids.slice(0, hung)) nodes.conditions.set(id, "hung");
    expect(await longestGapIn(interval * 9000)).toBeLessThanOrEqual(atFirst);
    expect(await longestGapIn(interval * 3000)).toBeLessThanOrEqual(interval * 1.1);
    expect(nodes.mostPending).toBeLessThanOrEqual(6);
    expect((await inspect()).nodes.slice(hung).filter(({ lastChange }) => lastChange)).toEqual([]);
  });

  test("lets nodes that answer slowly delay no quick one, and holds no probe that it cut short against them", async () => {
    const { platform, usageOver, inspect } = await startChecker(Array(30).fill("well"), {
      active: { always: true, timeout: 5, unhealthy: { timeouts: 1, tcp_failures: 1 } },
    });
    await usageOver(2500);
    const probesOf = (index) => platform.nodes.probes.get(`node${index}.test:8000`);
    const probed = Array.from({ length: 12 }, (_, index) => probesOf(index).length);
    // The node that was probed last is the one whose latency is being asked for.
    platform.nodes.latency = () => {
      const index = probed.findIndex((known, at) => probesOf(at).length > known);
      if (index !== -1) probed[index]++;
      return index === -1 ? 10 : 4000;
    };
    await usageOver(5000);
    const { probes } = await usageOver(MINUTE);
    expect(Math.min(...probes.slice(12))).toBeGreaterThanOrEqual(59);
    expect(Math.min(...probes)).toBeGreaterThanOrEqual(5);
    const { nodes } = await inspect();
    expect(nodes.filter(({ lastChange }) => lastChange)).toEqual([]);
    expect(nodes.slice(0, 12).map(({ lastProbe }) => lastProbe.latency)).toEqual(Array(12).fill(4000));
  });

  test("takes out a node that hangs while many that hung before are out, and brings back one that is mended", async () => {
    const conditions = [...Array(40).fill("hung"), "well", "well"];
    const { platform, ids, usageOver, inspect } = await startChecker(conditions, { active: { always: true } });
    await usageOver(MINUTE);
    platform.nodes.conditions.set(ids[40], "hung");
    platform.nodes.conditions.set(ids[0], "well");
    await usageOver(7000);
    expect((await inspect()).nodes[40].health.status).toBe("unhealthy");
    await usageOver(5000);
    expect((await inspect()).nodes[0].health.status).toBe("healthy");
  });

  test("reads each node a bounded number of times a round, however many there are", () => {
    const readsPerNode = (count: number) => {
      let reads = 0;
      const nodes = Array.from({ length: count }, (_, index) => ({
        id: `node${index}`,
        lastProbe: { startedAt: 0, latency: 1, timedOut: false },
        get health() {
          reads++;
          return { status: "healthy" };
        },
      }));
      const schedule = new Schedule(activeSchema.parse({}), 6);
      for (const _ of nodes) {
        schedule.doubt();
        schedule.look(nodes, 1000);
        const { start } = schedule.next(1000);
        schedule.started(start, 1000);
        schedule.nextLookAt(1000);
        start.lastProbe.startedAt = 1000;
        schedule.ended(start, "answered");
      }
      return reads / count;
    };
    expect(readsPerNode(1000)).toBeLessThanOrEqual(readsPerNode(50) * 1.1);
  });

  test("obeys a lower concurrency", async () => {
    const checker = await startChecker(Array(5).fill("well"), { active: { always: true, concurrency: 2 } });
    await checker.usageOver(5000);
    expect(checker.platform.nodes.mostPending).toBe(2);
  });

  test("ends at idle_timeout and leaves no alarm", async () => {
    const checker = await startChecker(["well", "erring"], { active: {} });
    await checker.sync();
    expect((await checker.usageOver(20 * MINUTE)).probes).toEqual([599, 599]);
    expect(checker.host.alarmAt).toBeNull();
  });

  test("keeps within the free plan's subrequests when 120 nodes fail and each is announced", async () => {
    const checks = { active: { always: true }, notify: { uri: "https://hooks.test/" } };
    const checker = await startChecker(Array(120).fill("refusing"), checks);
    const announced = [];
    checker.platform.webhook = async ({ node }) => announced.push(node) && 200;
    await checker.usageOver(5000);
    expect(announced.toSorted()).toEqual(checker.ids.toSorted());
  });
});

test("a webhook that keeps failing is tried four times, in the order of the transitions", async () => {
  const checks = { active: { always: true }, notify: { uri: "https://hooks.test/" } };
  const checker = await startChecker(["refusing"], checks);
  const tries = [];
  checker.platform.webhook = async ({ to }) => tries.push(to) && 500;
  await checker.usageOver(2500);
  checker.platform.nodes.conditions.clear();
  checker.host.restart();
  await checker.usageOver(5 * MINUTE);
  expect(tries).toEqual([...Array(4).fill("unhealthy"), ...Array(4).fill("healthy")]);
});

// The table of docs/probes.md.
test.for([
  [1, 2, { alarms: 600, rows: 600 }],
  [1, 18, { alarms: 600, rows: 600 }],
  [5, 2, { alarms: 120, rows: 120 }],
  [10, 2, { alarms: 60, rows: 120 }],
  [60, 2, { alarms: 10, rows: 20 }],
])("ten minutes of probes every %i s to %i nodes cost what the manual says", async ([interval, count, cost]) => {
  const checker = await startChecker(Array(count).fill("well"), { active: { always: true, healthy: { interval } } });
  await checker.usageOver(700);
  expect(await checker.usageOver(10 * MINUTE)).toMatchObject(cost);
});
