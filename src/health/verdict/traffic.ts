import { count, type Failure, isUp, NO_COUNTS, type Outcome, type Tally } from "./machine.ts";
import { latestOf } from "./recollection.ts";
import type { Rules } from "./rules.ts";
import type { Sources } from "./sources.ts";
import { type Mark, predicts, type Traits } from "./traits.ts";

// These functions give the same object back when nothing changed. Times are epoch milliseconds.

/** What traffic says of one node: the whole fleet's in the object, and its own in an isolate. */
export interface TrafficEvidence extends Tally {
  /** Traffic that began before this says nothing of the node now. */
  recoveredAt: number;
  /** When it went out. A success that began earlier, and came late, does not speak for it. */
  failedAt: number;
  /** Set while the node is out for a fixed time, and not until probes find it well. */
  returnsAt: number | null;
  /** The window policy's run of failures. */
  run: { since: number; length: number } | null;
  /** The failures that reached a threshold. The node is out by them, or will be unless other isolates disagree. */
  charge: { kind: Failure; failures: Mark[]; sources?: Sources } | null;
}

/** `times` alike attempts in a row, the last of which began at `startedAt`. */
export interface Observation extends Traits {
  outcome: Outcome;
  times: number;
  startedAt: number;
}

/** Gives the failures that a threshold was reached with, or undefined when they are not the node's doing. */
export type Blame = () => Mark[] | undefined;

export const NO_TRAFFIC: TrafficEvidence = {
  status: "healthy",
  counter: NO_COUNTS,
  recoveredAt: 0,
  failedAt: 0,
  returnsAt: null,
  run: null,
  charge: null,
};

/** No threshold is higher, so further repeats change nothing. */
const MOST_THAT_COUNT = 254;
const FAILURES_KEPT = 8;

/** A success would change it. */
export const isDoubted = ({ status, run }: TrafficEvidence): boolean => status !== "healthy" || run !== null;

export const restored = (now: number): TrafficEvidence => ({ ...NO_TRAFFIC, recoveredAt: now });

export const uncharged = (evidence: TrafficEvidence): TrafficEvidence =>
  evidence.charge && isUp(evidence.status) ? { ...evidence, charge: null } : evidence;

function charged(evidence: TrafficEvidence, kind: Failure, blame: Blame): TrafficEvidence {
  const failures = blame()?.slice(-FAILURES_KEPT);
  return failures ? { ...evidence, charge: { kind, failures } } : evidence;
}

/** For a node that is out: a probe or a request has gone well. */
export function afterMending(evidence: TrafficEvidence, successes: number, now: number): TrafficEvidence {
  const tally = count(evidence, "success", { ...NO_COUNTS, success: successes });
  if (tally === evidence) return evidence;
  return { ...(isUp(tally.status) ? restored(now) : evidence), ...tally };
}

function afterSuccess(before: TrafficEvidence, { window, passiveThresholds }: Rules, now: number): TrafficEvidence {
  if (!isUp(before.status)) return window ? before : afterMending(before, passiveThresholds.success, now);
  const evidence = uncharged(before);
  if (window) return evidence.run ? { ...evidence, run: null } : evidence;
  const tally = count(evidence, "success", passiveThresholds);
  return tally === evidence ? evidence : { ...evidence, ...tally };
}

function countInWindow(evidence: TrafficEvidence, kind: Failure, rules: Rules, now: number, blame: Blame) {
  if (!isUp(evidence.status)) return evidence;
  const { run } = evidence;
  const earlier = run && now - run.since < rules.failTimeout ? run : { since: now, length: 0 };
  const maxFails = rules.window?.maxFails ?? 1;
  const counted =
    earlier.length < maxFails ? { ...evidence, run: { ...earlier, length: earlier.length + 1 } } : evidence;
  return earlier.length + 1 < maxFails ? counted : charged(counted, kind, blame);
}

function countToThreshold(evidence: TrafficEvidence, kind: Failure, rules: Rules, _now: number, blame: Blame) {
  const threshold = rules.passiveThresholds[kind];
  const tally = count(evidence, kind, rules.passiveThresholds);
  if (tally === evidence) return evidence;
  if (isUp(tally.status) || !isUp(evidence.status)) return { ...evidence, ...tally };
  // The counter rests at its threshold while the failures are excused, so they cost no further writes.
  const counted: TrafficEvidence =
    evidence.counter[kind] < threshold ? { ...evidence, status: "mostly_healthy", counter: tally.counter } : evidence;
  return charged(counted, kind, blame);
}

/** Counts as APISIX does, except that a threshold only charges the node. `convicted` takes it out. */
export function afterTraffic(
  before: TrafficEvidence,
  { outcome, times, startedAt }: Observation,
  rules: Rules,
  now: number,
  blame: Blame,
): TrafficEvidence {
  if (rules.mode === "disabled" || startedAt < before.recoveredAt) return before;
  if (outcome === "success" && startedAt < before.failedAt) return before;
  const countFailure = rules.window ? countInWindow : countToThreshold;
  let evidence = before;
  for (let done = 0; done < Math.min(times, MOST_THAT_COUNT); done++) {
    const next =
      outcome === "success" ? afterSuccess(evidence, rules, now) : countFailure(evidence, outcome, rules, now, blame);
    if (next === evidence) break;
    evidence = next;
  }
  return evidence;
}

/** Takes a charged node out. It is out for `fail_timeout`, unless the way back is left to probes. */
export function convicted(evidence: TrafficEvidence, rules: Rules, now: number, isProbed: boolean): TrafficEvidence {
  const { charge, run } = evidence;
  if (!charge || !isUp(evidence.status)) return evidence;
  return {
    ...evidence,
    status: "unhealthy",
    counter: rules.window ? { ...NO_COUNTS, [charge.kind]: run?.length ?? 1 } : evidence.counter,
    run: null,
    failedAt: now,
    returnsAt: isProbed && !rules.window ? null : now + rules.failTimeout,
  };
}

/** A node that is out has answered a request unlike those that it failed, so it was out for their faults. */
export function disproves({ status, charge }: TrafficEvidence, success: Observation): boolean {
  if (isUp(status) || !charge) return false;
  return success.startedAt >= latestOf(charge.failures) && !predicts(charge.failures, success);
}

/** Whether both nodes went out over the same requests, so that what clears the first clears the second. */
export function sharesCharge(cleared: TrafficEvidence, other: TrafficEvidence, success: Traits): boolean {
  const [failures, others] = [cleared.charge?.failures ?? [], other.charge?.failures ?? []];
  return !isUp(other.status) && !predicts(others, success) && others.some((mark) => predicts(failures, mark));
}
