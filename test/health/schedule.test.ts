// The real health object on the simulation's fake clock.
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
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

// The table of docs/health-checks.md.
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
