import { expect, it } from "vitest";
import { CALL_LIMIT, Fleet } from "./fleet.ts";

const MINUTE = 60_000;

/** Adds 50 isolates a second, at 50 requests a second each. A new one must call, so no object could take all at once. */
async function grow(fleet) {
  for (let size = 5; size < fleet.isolates.length; size += 5)
    await fleet.load(size * 50, 100, () => fleet.random.between(0, size - 1));
}

it("one key takes 100,000 requests a second over 2,000 isolates, from one window into the next", async () => {
  const fleet = new Fleet({ kind: "fixed", count: 7_000_000, window: MINUTE }, { isolates: 2000, sharesCode: true });
  fleet.send(0);
  await fleet.clock.advance(14_000);
  await grow(fleet);
  const windowOf = () => fleet.stored("SELECT since FROM counters")[0].since;
  const { usage, database } = fleet.host;
  const before = { window: windowOf(), calls: usage.calls, rows: database.rowsWritten() };
  await fleet.load(100_000, 12_000);
  expect([fleet.refused, fleet.failed, windowOf()]).toEqual([0, 0, before.window + MINUTE]);
  expect(usage.mostCallsInASecond).toBeLessThan(CALL_LIMIT);
  expect(usage.calls - before.calls).toBeLessThan(1_200_000 / 150);
  expect(database.rowsWritten() - before.rows).toBeLessThan(1_200_000 / 50);
}, 600_000);

it.each([
  { kind: "fixed", count: 600_000, window: MINUTE },
  { kind: "fixed", count: 20_000, window: 1000 },
  { kind: "sliding", count: 100_000, window: 10_000 },
  { kind: "leaky", rate: 10_000, burst: 20_000, nodelay: true },
  { kind: "leaky", rate: 50_000, burst: 50_000 },
])("a hot key makes at most 1 call in 50 requests under %j", async (limit) => {
  const fleet = new Fleet(limit);
  await fleet.load(4000, 12_000);
  expect([fleet.refused, fleet.failed]).toEqual([0, 0]);
  expect(fleet.calls.charge + fleet.calls.lease).toBeLessThan(48_000 / 50);
});

it("a fleet that has overloaded its object lets it recover", async () => {
  const fleet = new Fleet({ kind: "fixed", count: 1e9, window: 10 * MINUTE }, { isolates: 200, sharesCode: true });
  await fleet.load(10_000, 15_000);
  const { failed } = fleet;
  expect(failed).toBeGreaterThan(0);
  await fleet.load(10_000, 6000);
  expect(fleet.failed).toBe(failed);
});
