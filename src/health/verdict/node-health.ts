import { type Counter, count, isUp, NO_COUNTS, type Outcome, type Tally } from "./machine.ts";
import type { Rules } from "./rules.ts";

/** What checks know of one node. Times are epoch milliseconds. */
export interface NodeHealth extends Tally {
  /** When it came back, or passed a probe on its way back. Traffic that began earlier says nothing of it now. */
  recoveredAt: number;
  /** When it last went out or failed a probe. A success that began earlier, and came late, does not speak for it. */
  failedAt: number;
  /** Set while the node is out for a fixed time, and not until probes find it well. */
  returnsAt: number | null;
  /** The window policy's run of failures. */
  run: { since: number; length: number } | null;
}

/** `times` alike attempts in a row, the last of which began at `startedAt`. */
export interface Observation {
  outcome: Outcome;
  times: number;
  startedAt: number;
}

export const FRESH_NODE: NodeHealth = {
  status: "healthy",
  counter: NO_COUNTS,
  recoveredAt: 0,
  failedAt: 0,
  returnsAt: null,
  run: null,
};

/** No threshold is higher, so further repeats change nothing. */
const MOST_THAT_COUNT = 254;

function withTally(node: NodeHealth, { status, counter }: Tally, now: number): NodeHealth {
  if (status === node.status && counter === node.counter) return node;
  const next = { ...node, status, counter };
  if (isUp(status) === isUp(node.status)) return next;
  return isUp(status) ? { ...next, recoveredAt: now, returnsAt: null, run: null } : { ...next, failedAt: now };
}

function countInWindow(
  node: NodeHealth,
  outcome: Outcome,
  maxFails: number,
  failTimeout: number,
  now: number,
): NodeHealth {
  if (!isUp(node.status)) return node;
  if (outcome === "success") return node.run ? { ...node, run: null } : node;
  const earlier = node.run && now - node.run.since < failTimeout ? node.run : { since: now, length: 0 };
  const length = earlier.length + 1;
  if (length < maxFails) return { ...node, run: { since: earlier.since, length } };
  return {
    ...node,
    status: "unhealthy",
    counter: { ...NO_COUNTS, [outcome]: length },
    run: null,
    failedAt: now,
    returnsAt: now + failTimeout,
  };
}

/** These functions give the same object back when nothing changed. */
export function afterTraffic(
  before: NodeHealth,
  { outcome, times, startedAt }: Observation,
  rules: Rules,
  now: number,
): NodeHealth {
  if (rules.mode === "disabled" || startedAt < before.recoveredAt) return before;
  if (outcome === "success" && startedAt < before.failedAt) return before;
  let node = before;
  for (let done = 0; done < Math.min(times, MOST_THAT_COUNT); done++) {
    const next = rules.window
      ? countInWindow(node, outcome, rules.window.maxFails, rules.failTimeout, now)
      : withTally(node, count(node, outcome, rules.passiveThresholds), now);
    if (next === node) break;
    node = next;
  }
  return rules.probing ? node : withReturnTime(node, rules, now);
}

export function afterProbe(node: NodeHealth, outcome: Outcome, thresholds: Counter, now: number): NodeHealth {
  // A node that is out for a fixed time serves it, unless probes fail too: then they decide when it is back.
  if (outcome === "success" && node.returnsAt !== null) return node;
  const next = withTally(node, count(node, outcome, thresholds), now);
  if (outcome === "success") return isUp(node.status) ? next : { ...next, recoveredAt: now };
  return next === node && node.returnsAt === null ? node : { ...next, failedAt: now, returnsAt: null };
}

/** For a node that no probe will bring back. */
export function withReturnTime(node: NodeHealth, rules: Rules, now: number): NodeHealth {
  return isUp(node.status) || node.returnsAt !== null ? node : { ...node, returnsAt: now + rules.failTimeout };
}

export function afterTime(node: NodeHealth, now: number): NodeHealth {
  return node.returnsAt !== null && now >= node.returnsAt ? { ...FRESH_NODE, recoveredAt: node.returnsAt } : node;
}
