import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { count, isUp, NO_COUNTS } from "../../src/health/verdict/machine.ts";
import { afterProbe, afterTime, afterTraffic, FRESH_NODE } from "../../src/health/verdict/node-health.ts";
import { rulesOf } from "../../src/health/verdict/rules.ts";
import { HealthView } from "../../src/health/view/view.ts";

const OUTCOMES = ["success", "http_failure", "tcp_failure", "timeout_failure"];
const outcome = fc.constantFrom(...OUTCOMES);
const thresholds = fc.record(Object.fromEntries(OUTCOMES.map((kind) => [kind, fc.integer({ min: 0, max: 4 })])));
const history = fc.array(outcome, { maxLength: 60, size: "max" });
const rulesWith = (checks) => rulesOf({ nodes: { "a:80": 1, "b:80": 1 }, checks });
const once = (kind, startedAt) => ({ outcome: kind, times: 1, startedAt });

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

describe("a node's health", () => {
  const policy = fc.constantFrom({ passive: {} }, { passive: { max_fails: 3 } }, { active: {}, passive: {} });

  test("takes a batch of alike reports as it would take them one by one", async () => {
    await fc.assert(
      fc.property(policy, history, outcome, fc.integer({ min: 1, max: 300 }), (checks, earlier, kind, times) => {
        const rules = rulesWith(checks);
        const apply = (node, each) => afterTraffic(node, once(each, 5), rules, 5);
        const node = earlier.reduce(apply, FRESH_NODE);
        expect(afterTraffic(node, { ...once(kind, 5), times }, rules, 5)).toEqual(
          Array(times).fill(kind).reduce(apply, node),
        );
      }),
    );
  });

  test("under the window policy is out exactly for fail_timeout after max_fails in a row within it", async () => {
    const steps = fc.array(fc.tuple(outcome, fc.integer({ min: 1, max: 4000 })), { maxLength: 80, size: "max" });
    await fc.assert(
      fc.property(fc.integer({ min: 1, max: 4 }), steps, (maxFails, events) => {
        const rules = rulesWith({ passive: { max_fails: maxFails, fail_timeout: 5 } });
        let [node, now, outUntil, failures] = [FRESH_NODE, 1, 0, []];
        for (const [kind, gap] of events) {
          now += gap;
          node = afterTraffic(afterTime(node, now), once(kind, now), rules, now);
          if (now >= outUntil) {
            if (kind === "success" || now - failures[0] >= 5000) failures = [];
            if (kind !== "success" && failures.push(now) === maxFails) [outUntil, failures] = [now + 5000, []];
          }
          expect(isUp(node.status)).toBe(now >= outUntil);
        }
      }),
    );
  });

  test("is not set back by failures older than a probe that it passed", () => {
    const rules = rulesWith({ active: {}, passive: {} });
    const mending = afterProbe({ ...FRESH_NODE, status: "unhealthy" }, "success", rules.passiveThresholds, 100);
    expect(afterTraffic(mending, once("timeout_failure", 99), rules, 200).counter.success).toBe(1);
    expect(afterTraffic(mending, once("timeout_failure", 101), rules, 200).counter.success).toBe(0);
  });

  test("is not cleared by successes older than a failed probe", () => {
    const rules = rulesWith({ active: {}, passive: {} });
    const doubted = afterProbe(FRESH_NODE, "http_failure", rules.passiveThresholds, 100);
    expect(afterTraffic(doubted, once("success", 99), rules, 200).counter.http_failure).toBe(1);
    expect(afterTraffic(doubted, once("success", 101), rules, 200).counter.http_failure).toBe(0);
  });
});

describe("an isolate's view", () => {
  const viewOfDeadNode = () => {
    const view = new HealthView(rulesWith({ active: {}, passive: {} }));
    const dead = { id: "a:80", status: "unhealthy", override: null, recoveredAt: 0, returnsAt: null, suspect: true };
    const drained = { ...dead, id: "b:80", status: "healthy", override: "unhealthy" };
    view.accept({ revision: 1, nodes: [dead, drained], comeBackIn: 1000 }, 0);
    return view;
  };

  test("finds no news in the failures of a node that the fleet has out", () => {
    const view = viewOfDeadNode();
    expect([1, 2, 3].map((now) => view.record("a:80", "tcp_failure", now, now))).toEqual(Array(3).fill("whenever"));
  });

  test("stops trusting a very old verdict, but not a drain", () => {
    const view = viewOfDeadNode();
    expect([...view.exclusions(16_999).out]).toEqual(["a:80", "b:80"]);
    expect([...view.exclusions(17_000).out]).toEqual(["b:80"]);
  });

  test("keeps the newest 256 reports, in order, and none through a long silence", () => {
    const view = viewOfDeadNode();
    for (let now = 1; now <= 1000; now++) view.record("b:80", "http_failure", now, now);
    expect(view.takeReports(1000).map(({ startedAt }) => startedAt)).toEqual(
      Array.from({ length: 256 }, (_, index) => 745 + index),
    );
    view.record("b:80", "http_failure", 1000, 1000);
    expect(view.takeReports(3_600_000)).toEqual([]);
  });
});
