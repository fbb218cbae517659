import { describe, expect, it } from "vitest";
import { Fleet } from "./fleet.ts";

const HOUR = 3_600_000;
const SEEDS = [1, 2];
const fixed = (count, window) => ({ kind: "fixed", count, window });
const sliding = (count, window) => ({ kind: "sliding", count, window });
const bucket = (rate, burst, nodelay = true) => ({ kind: "leaky", rate, burst, nodelay });
/** Each holds 5,000 requests, and gives none back while a test lasts. */
const LASTING = [fixed(5000, HOUR), sliding(5000, HOUR), bucket(1e-6, 4999)];

const leasedShare = (fleet) => 1 - fleet.calls.charge / (fleet.admitted.length + fleet.refused + fleet.failed);

/** Load that swells, fades and moves between isolates, some of which die. */
async function churn(fleet, seconds, rateOf, deaths = 0.3) {
  for (let second = 0; second < seconds; second++) {
    const [first, spread] = [fleet.anyIsolate(), fleet.random.between(1, fleet.isolates.length)];
    const pick = () => (first + fleet.random.between(0, spread - 1)) % fleet.isolates.length;
    await fleet.load(rateOf(), 1000, pick);
    if (fleet.random.chance(deaths)) fleet.kill(fleet.anyIsolate());
  }
}

/**
 * The requests let through in each of the object's windows. One that asked for itself may hear its answer after its
 * window has ended, so it is counted only where it began and ended in the same one.
 */
function watchWindows(fleet) {
  const windows = new Map();
  const spans = [];
  fleet.onAnswer = () => {
    for (const { since } of fleet.stored("SELECT since FROM counters")) windows.set(since, []);
  };
  fleet.onDecision = ({ allowed }, sentAt) => allowed && spans.push([sentAt, fleet.clock.now]);
  const within = (since) => spans.filter(([from, to]) => from >= since && to < since + fleet.limit.window);
  return () => [...windows.keys()].map((since) => ({ since, times: within(since).map(([, to]) => to) }));
}

describe.each(SEEDS)("with lost calls, restarts and dying isolates (seed %i)", (seed) => {
  async function storm(limit, watch = () => {}) {
    const fleet = new Fleet(limit, { isolates: 4, seed });
    const watched = watch(fleet);
    fleet.isStormy = true;
    await churn(fleet, 40, () => fleet.random.pick([0, 400, 900, 900]), 0.1);
    await fleet.clock.advance(20_000);
    expect(fleet.refused).toBeGreaterThan(0);
    expect(fleet.unhindered).toBeGreaterThan(300);
    return [fleet, watched];
  }

  it("a fixed window never admits more than its count", async () => {
    const [, windows] = await storm(fixed(3000, 6000), watchWindows);
    const fullest = Math.max(...windows().map(({ times }) => times.length));
    expect(fullest).toBeLessThanOrEqual(3000);
    expect(fullest).toBeGreaterThan(2600);
  });

  it("a sliding window never admits more than its count, with the part of the last that overlaps", async () => {
    const [, windows] = await storm(sliding(3000, 6000), watchWindows);
    const all = windows();
    const estimates = all.flatMap(({ since, times }) => {
      const previous = all.find((other) => other.since === since - 6000)?.times.length ?? 0;
      return times.map((time, earlier) => earlier + (previous * (since + 6000 - time)) / 6000);
    });
    const highest = estimates.reduce((most, estimate) => Math.max(most, estimate));
    expect(highest).toBeLessThan(3000);
    expect(highest).toBeGreaterThan(2600);
  });

  it("a bucket never admits more than its rate and its burst", async () => {
    const spans = [];
    await storm(bucket(200, 4000), (fleet) => {
      fleet.onDecision = ({ allowed }, sentAt) => allowed && spans.push([sentAt, fleet.clock.now]);
    });
    const start = spans[0][0];
    const excesses = Array.from({ length: 160 }, (_, step) => start + step * 250).flatMap((from) =>
      spans.filter(([sentAt]) => sentAt >= from).map(([, at], earlier) => earlier - (at - from) * 0.2),
    );
    const highest = excesses.reduce((most, excess) => Math.max(most, excess));
    expect(highest).toBeLessThanOrEqual(4000);
    expect(highest).toBeGreaterThan(3500);
  });
});

describe.each(SEEDS)("a client under 90% of its limit, on isolates that keep dying (seed %i)", (seed) => {
  it.each([fixed(4000, 5000), sliding(4000, 5000), bucket(800, 4000), bucket(800, 4000, false)])(
    "is never refused by %j",
    async (limit) => {
      const fleet = new Fleet(limit, { isolates: 3, seed });
      await churn(fleet, 25, () => 715, 1);
      expect([fleet.refused, fleet.failed]).toEqual([0, 0]);
      expect(leasedShare(fleet)).toBeGreaterThan(0.05);
    },
  );
});

describe.each(LASTING)("%j", (limit) => {
  const remainder = async (fleet) => {
    const before = fleet.admitted.length;
    await fleet.load(500, 12_000, undefined, { duration: 0 });
    await fleet.clock.advance(5000);
    await fleet.oneAtATime(600);
    return fleet.admitted.length - before;
  };

  it("loses at most a tenth, though every isolate that holds a slice dies", async () => {
    const fleet = new Fleet(limit);
    for (let round = 0; round < 30; round++) {
      await fleet.load(200, 300, () => 0, { duration: 200 });
      await fleet.clock.advance(200);
      fleet.kill(0);
    }
    expect(fleet.refused).toBe(0);
    await remainder(fleet);
    expect(fleet.admitted.length).toBeGreaterThanOrEqual(4500);
    expect(fleet.admitted.length).toBeLessThan(4700);
  });

  it("gets back what isolates that fall quiet did not use, to the last request", async () => {
    const fleet = new Fleet(limit);
    await fleet.load(800, 2000);
    expect(leasedShare(fleet)).toBeGreaterThan(0.5);
    await fleet.clock.advance(3000);
    expect(fleet.stored("SELECT * FROM slices")).toEqual([]);
    expect((await fleet.oneAtATime(1))[0].remaining).toBe(5000 - 1601);
    await remainder(fleet);
    expect(fleet.admitted).toHaveLength(5000);
  });

  it.each([
    ["one isolate", () => 0],
    ["any isolate", undefined],
  ])("counts down exactly for a fast client that sends one request at a time to %s", async (_where, pick) => {
    const fleet = new Fleet(limit, { isolates: 3 });
    fleet.latency = [1, 1];
    const decisions = await fleet.oneAtATime(1500, pick);
    expect(decisions.map(({ remaining }) => remaining)).toEqual(decisions.map((_, index) => 4999 - index));
  });

  it("is exact again soon after a client stops sending side by side, however fast it goes on", async () => {
    const fleet = new Fleet(limit, { isolates: 2 });
    fleet.latency = [1, 1];
    await fleet.load(500, 1000);
    for (let step = 0; step < 300; step++) {
      fleet.send(step % 2, { duration: 0 });
      await fleet.clock.advance(10);
    }
    expect((await fleet.oneAtATime(3)).map(({ remaining }) => remaining)).toEqual([4199, 4198, 4197]);
  });

  it("shares one count with released isolates, and with an object that is upgraded under load", async () => {
    const fleet = new Fleet(limit, { isolates: 4 });
    fleet.hasReleasedObjects = true;
    await fleet.load(400, 2000);
    await fleet.clock.advance(1000);
    expect([fleet.admitted.length, fleet.calls.charge]).toEqual([800, 800]);
    fleet.hasReleasedObjects = false;
    fleet.host.restart();
    for (let turn = 0; turn < 20; turn++) {
      await fleet.load(400, 100, () => turn % 2);
      await fleet.load(400, 100, () => 2 + (turn % 2), { isReleased: true });
    }
    expect(fleet.calls.charge).toBeLessThan(2000);
    await remainder(fleet);
    expect([fleet.admitted.length, fleet.failed]).toEqual([5000, 0]);
  });
});

describe("a slice", () => {
  it("is not spent once its window has ended, even when no new one can be had", async () => {
    const fleet = new Fleet(fixed(100_000, 20_000), { isolates: 1 });
    await fleet.load(2000, 1000);
    await fleet.load(100, 14_000);
    const [{ endsAt }] = fleet.stored("SELECT expires_at AS endsAt FROM counters");
    fleet.isOverloaded = true;
    expect(fleet.stored("SELECT count(*) AS slices FROM slices")).toEqual([{ slices: 1 }]);
    await fleet.load(100, 8000);
    expect(fleet.admitted.at(-1)).toBeGreaterThan(endsAt - 2000);
    expect(fleet.admitted.at(-1)).toBeLessThan(endsAt);
  });

  it("is not spent under a limit that has been lowered", async () => {
    const fleet = new Fleet(fixed(100_000, HOUR), { isolates: 2 });
    await fleet.load(500, 2000);
    await fleet.clock.advance(100);
    fleet.limit = fixed(1000, HOUR);
    await fleet.load(500, 4000);
    expect(fleet.admitted).toHaveLength(1000);
  });

  it("that opened a window and was not used leaves it for the next request to open", async () => {
    const fleet = new Fleet(fixed(100_000, 4000), { isolates: 1 });
    await fleet.load(500, 3500);
    await fleet.clock.advance(3000);
    expect(await fleet.oneAtATime(1)).toEqual([{ allowed: true, remaining: 99_999, wait: 4000 }]);
  });

  it("lets no request jump a queue by more than a tenth of a second", async () => {
    const fleet = new Fleet(bucket(500, 5000, false), { isolates: 2 });
    const turns = [];
    fleet.onDecision = ({ wait }) => turns.push(fleet.clock.now + wait);
    fleet.latency = [1, 1];
    await fleet.load(300, 2000);
    expect(leasedShare(fleet)).toBeGreaterThan(0.5);
    await fleet.load(900, 3000);
    turns.sort((a, b) => a - b);
    expect(Math.min(...turns.slice(500).map((turn, index) => turn - turns[index]))).toBeGreaterThan(890);
  });

  it("of an isolate that died is deleted with its window, and so is all else", async () => {
    const fleet = new Fleet(sliding(100_000, 5000), { isolates: 1 });
    await fleet.load(500, 4000);
    fleet.kill(0);
    expect(fleet.stored("SELECT * FROM slices")).not.toEqual([]);
    await fleet.clock.advance(30_000);
    expect([fleet.stored("SELECT name FROM sqlite_master"), fleet.host.alarmAt]).toEqual([[], null]);
  });

  it("stays in use while a flood of other keys passes through its isolate", async () => {
    const fleet = new Fleet(fixed(1e6, HOUR), { isolates: 1 });
    await fleet.load(500, 1000);
    const before = fleet.calls.charge;
    for (let key = 0; key < 6000; key++) fleet.send(0, { key: `cold ${key}` });
    await fleet.load(500, 500);
    expect(fleet.calls.charge - before).toBe(6000);
  });
});
