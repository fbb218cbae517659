import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { count, isUp, NO_COUNTS } from "../../src/health/verdict/machine.ts";

const OUTCOMES = ["success", "http_failure", "tcp_failure", "timeout_failure"];
const outcome = fc.constantFrom(...OUTCOMES);
const thresholds = fc.record(Object.fromEntries(OUTCOMES.map((kind) => [kind, fc.integer({ min: 0, max: 4 })])));
const history = fc.array(outcome, { maxLength: 60, size: "max" });

describe("the counter machine", () => {
  test("changes sides exactly when one kind reaches its threshold with nothing opposite in between", async () => {
    await fc.assert(
      fc.property(thresholds, history, (limits, outcomes) => {
        let tally = { status: "healthy", counter: NO_COUNTS };
        let up = true;
        let run = [];
        for (const kind of outcomes) {
          tally = count(tally, kind, limits);
          if (limits[kind] > 0) {
            run = [...run.filter((earlier) => (earlier === "success") === (kind === "success")), kind];
            if (run.filter((earlier) => earlier === kind).length >= limits[kind]) up = kind === "success";
          }
          expect(isUp(tally.status)).toBe(up);
          for (const each of OUTCOMES) expect(tally.counter[each]).toBeLessThanOrEqual(limits[each]);
        }
      }),
    );
  });

  test("passes through APISIX's four states, and a transition resets nothing", () => {
    const limits = { success: 2, http_failure: 2, tcp_failure: 2, timeout_failure: 0 };
    let tally = { status: "healthy", counter: NO_COUNTS };
    for (const [kind, status, counts] of [
      ["success", "healthy", {}],
      ["timeout_failure", "healthy", {}],
      ["http_failure", "mostly_healthy", { http_failure: 1 }],
      ["tcp_failure", "mostly_healthy", { http_failure: 1, tcp_failure: 1 }],
      ["http_failure", "unhealthy", { http_failure: 2, tcp_failure: 1 }],
      ["tcp_failure", "unhealthy", { http_failure: 2, tcp_failure: 1 }],
      ["success", "mostly_unhealthy", { success: 1 }],
      ["success", "healthy", { success: 2 }],
    ]) {
      tally = count(tally, kind, limits);
      expect(tally).toEqual({ status, counter: { ...NO_COUNTS, ...counts } });
    }
  });
});
