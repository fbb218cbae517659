import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { isUp } from "../../src/health/verdict/machine.ts";
import { afterProbe, afterTime, FRESH_NODE, withEvidence } from "../../src/health/verdict/node-health.ts";
import { rulesOf } from "../../src/health/verdict/rules.ts";
import { chanceOfWorse } from "../../src/health/verdict/significance.ts";
import { afterTraffic, convicted } from "../../src/health/verdict/traffic.ts";
import { HealthView } from "../../src/health/view/view.ts";

const outcome = fc.constantFrom("success", "http_failure", "tcp_failure", "timeout_failure");
const history = fc.array(outcome, { maxLength: 60, size: "max" });
const rulesWith = (checks) => rulesOf({ nodes: { "a:80": 1, "b:80": 1 }, checks });
const PROBED = rulesWith({ active: {}, passive: {} });

/** Traffic that nothing speaks against. */
function meet(node, rules, kind, now, { startedAt = now, times = 1 } = {}) {
  const counted = afterTraffic(node.traffic, { outcome: kind, times, startedAt }, rules, now, () => []);
  return withEvidence(node, { traffic: convicted(counted, rules, now, rules.probing !== undefined) }, now);
}

describe("a node's health", () => {
  test("takes a batch of successes as it would take them one by one", async () => {
    const policy = fc.constantFrom({ passive: {} }, { passive: { max_fails: 3 } }, { active: {}, passive: {} });
    await fc.assert(
      fc.property(policy, history, fc.integer({ min: 1, max: 300 }), (checks, earlier, times) => {
        const rules = rulesWith(checks);
        const apply = (node, kind) => meet(node, rules, kind, 5);
        const node = earlier.reduce(apply, FRESH_NODE);
        expect(meet(node, rules, "success", 5, { times })).toEqual(Array(times).fill("success").reduce(apply, node));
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
          node = meet(afterTime(node, now), rules, kind, now);
          if (now >= outUntil) {
            if (kind === "success" || now - failures[0] >= 5000) failures = [];
            if (kind !== "success" && failures.push(now) === maxFails) [outUntil, failures] = [now + 5000, []];
          }
          expect(isUp(node.status)).toBe(now >= outUntil);
        }
      }),
    );
  });

  test("has probe evidence that no traffic changes", async () => {
    await fc.assert(
      fc.property(fc.array(fc.tuple(fc.boolean(), outcome), { maxLength: 60 }), (events) => {
        let [mixed, probedOnly] = [FRESH_NODE, FRESH_NODE];
        for (const [now, [isProbe, kind]] of events.entries()) {
          mixed = isProbe ? afterProbe(mixed, kind, PROBED, now) : meet(mixed, PROBED, kind, now);
          if (isProbe) probedOnly = afterProbe(probedOnly, kind, PROBED, now);
          expect(mixed.probes).toEqual(probedOnly.probes);
        }
      }),
    );
  });

  test("has a way back from any state, whether probes then pass or say nothing", async () => {
    const events = fc.array(fc.tuple(fc.boolean(), outcome), { maxLength: 60, size: "max" });
    const policy = fc.constantFrom({}, { max_fails: 2 }, { healthy: { successes: 0 } });
    await fc.assert(
      fc.property(policy, events, fc.constantFrom("success", undefined), (passive, earlier, later) => {
        const rules = rulesWith({ active: {}, passive });
        let node = FRESH_NODE;
        for (const [isProbe, kind] of earlier)
          node = isProbe ? afterProbe(node, kind, rules, 1) : meet(node, rules, kind, 1);
        for (let now = 1000; now <= 12_000; now += 1000) node = afterProbe(afterTime(node, now), later, rules, now);
        expect(isUp(node.status)).toBe(true);
      }),
    );
  });

  test("is not set back by failures older than a probe that it passed", () => {
    const mending = afterProbe(meet(FRESH_NODE, PROBED, "tcp_failure", 50, { times: 2 }), "success", PROBED, 100);
    expect(meet(mending, PROBED, "timeout_failure", 200, { startedAt: 99 }).counter.success).toBe(1);
    expect(meet(mending, PROBED, "timeout_failure", 200, { startedAt: 101 }).counter.success).toBe(0);
  });
});

test("the chance of a difference is that of Fisher's lady tasting tea", () => {
  expect(chanceOfWorse({ bad: 4, of: 4 }, { bad: 0, of: 4 })).toBeCloseTo(1 / 70, 10);
  expect(chanceOfWorse({ bad: 3, of: 4 }, { bad: 1, of: 4 })).toBeCloseTo(17 / 70, 10);
});

describe("an isolate's view", () => {
  const viewOfDeadNode = () => {
    const view = new HealthView(PROBED);
    const dead = { id: "a:80", status: "unhealthy", override: null, recoveredAt: 0, returnsAt: null, suspect: true };
    const drained = { ...dead, id: "b:80", status: "healthy", override: "unhealthy" };
    view.accept({ revision: 1, nodes: [dead, drained], comeBackIn: 1000 }, 0);
    return view;
  };
  const see = (view, node, kind, now) => view.record({ node, outcome: kind, startedAt: now }, now);

  test("finds no news in the failures of a node that the fleet has out", () => {
    const view = viewOfDeadNode();
    expect([1, 2, 3].map((now) => see(view, "a:80", "tcp_failure", now))).toEqual(Array(3).fill("whenever"));
  });

  test("stops trusting a very old verdict, but not a drain", () => {
    const view = viewOfDeadNode();
    expect([...view.exclusions(16_999).out]).toEqual(["a:80", "b:80"]);
    expect([...view.exclusions(17_000).out]).toEqual(["b:80"]);
  });

  test("keeps the newest 256 reports, in order, and none through a long silence", () => {
    const view = viewOfDeadNode();
    for (let now = 1; now <= 1000; now++) see(view, "b:80", "http_failure", now);
    expect(view.takeTestimony(1000).reports.map(({ startedAt }) => startedAt)).toEqual(
      Array.from({ length: 256 }, (_, index) => 745 + index),
    );
    see(view, "b:80", "http_failure", 1000);
    expect(view.takeTestimony(3_600_000).reports).toEqual([]);
  });
});
