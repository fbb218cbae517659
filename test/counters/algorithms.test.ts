import * as fc from "fast-check";
import { describe, expect, it } from "vitest";
import { decide } from "../../src/counters/algorithms.ts";

/** A function that asks at the given time, keeping the counter between calls. */
function limiter(limit) {
  let stored: unknown;
  return (now) => {
    const { counter, ...decision } = decide(limit, stored, now);
    stored = counter ?? stored;
    return decision;
  };
}

const passed = (remaining, wait) => ({ allowed: true, remaining, wait });
const refused = (wait) => ({ allowed: false, remaining: 0, wait });

describe("the limiters' decisions", () => {
  it("opens a fixed window at the first request", () => {
    const ask = limiter({ kind: "fixed", count: 2, window: 1000 });
    expect([500, 900, 1499, 1500].map(ask)).toEqual([passed(1, 1000), passed(0, 600), refused(1), passed(1, 1000)]);
  });

  it("weighs the window before by how much of it still overlaps", () => {
    const ask = limiter({ kind: "sliding", count: 2, window: 1000 });
    expect([100, 200, 300].map(ask)).toEqual([passed(1, 900), passed(0, 800), refused(700)]);
    expect([1250, 1300, 1600, 1700].map(ask)).toEqual([passed(0, 750), refused(200), passed(0, 400), refused(300)]);
    expect(ask(3000)).toEqual(passed(1, 1000));
  });

  it("delays a bucket's excess, and is unchanged by a refusal", () => {
    const ask = limiter({ kind: "leaky", rate: 2, burst: 2 });
    expect([0, 0, 0, 0, 250, 500, 9000].map(ask)).toEqual([
      passed(2, 0),
      passed(1, 500),
      passed(0, 1000),
      refused(500),
      refused(250),
      passed(0, 1000),
      passed(2, 0),
    ]);
  });

  it("gives nothing back when the clock steps backwards", () => {
    for (const limit of [
      { kind: "fixed", count: 1, window: 1000 },
      { kind: "sliding", count: 1, window: 1000 },
      { kind: "leaky", rate: 1, burst: 0 },
    ])
      expect([5001, 4999].map(limiter(limit)).map(({ allowed }) => allowed)).toEqual([true, false]);
  });

  it("refuses for exactly as long as it says, which is what lets an isolate remember it", async () => {
    const small = fc.integer({ min: 1, max: 5 });
    const limits = fc.oneof(
      fc.record({ kind: fc.constantFrom("fixed", "sliding"), count: small, window: fc.constant(1000) }),
      fc.record({ kind: fc.constant("leaky"), rate: small, burst: fc.nat(3) }),
    );
    await fc.assert(
      fc.property(limits, fc.array(fc.nat(400), { minLength: 30 }), (limit, gaps) => {
        let stored: unknown;
        let now = 0;
        for (const gap of gaps) {
          now += gap;
          const { allowed, remaining, wait, counter } = decide(limit, stored, now);
          expect(remaining).toBeGreaterThanOrEqual(0);
          stored = counter ?? stored;
          if (allowed) continue;
          expect(decide(limit, stored, Math.max(now, now + wait - 1)).allowed).toBe(false);
          expect(decide(limit, stored, now + wait + 1).allowed).toBe(true);
        }
      }),
    );
  });
});
