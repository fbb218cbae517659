import { MEMORY } from "./confinement.ts";
import { count, isUp, NO_COUNTS, type Outcome, type Status, type Tally } from "./machine.ts";
import { type Rules, thresholdsOf } from "./rules.ts";
import type { Sources } from "./sources.ts";
import { afterMending, NO_TRAFFIC, restored, type TrafficEvidence } from "./traffic.ts";

// These functions give the same object back when nothing changed. Times are epoch milliseconds.

export interface ProbeEvidence extends Tally {
  /** Set while the node is out and its probes say nothing either way. */
  returnsAt: number | null;
}

export interface Ejection {
  /** Set while the node is out as an outlier. */
  returnsAt: number | null;
  /** How often it has gone out without a long spell of health in between. */
  strikes: number;
  /** How it stood out from its peers. Absent when it is held only for going out again. */
  comparison?: { finding: string; sources: Sources } | undefined;
}

/** Each kind of evidence can hold a node out, and none can overrule another. */
export interface Evidence {
  probes: ProbeEvidence;
  traffic: TrafficEvidence;
  outliers: Ejection;
}

/** The evidence, and what follows from it. The status and counters are those of the gravest evidence. */
export interface NodeHealth extends Evidence, Tally {
  /** When it last came back. */
  recoveredAt: number;
  /** Set when all that holds it out ends at a known time. */
  returnsAt: number | null;
  /** Set when probes stopped while it was out. The verdict then binds nobody, until a probe renews or ends it. */
  expiredAt?: number | undefined;
}

export interface Hold {
  evidence: keyof Evidence;
  /** Null while it is probes that will bring the node back. */
  returnsAt: number | null;
}

const NO_PROBES: ProbeEvidence = { status: "healthy", counter: NO_COUNTS, returnsAt: null };

export const FRESH_NODE: NodeHealth = {
  ...NO_PROBES,
  recoveredAt: 0,
  probes: NO_PROBES,
  traffic: NO_TRAFFIC,
  outliers: { returnsAt: null, strikes: 0 },
};

const GRAVITY: Record<Status, number> = { healthy: 0, mostly_healthy: 1, mostly_unhealthy: 2, unhealthy: 3 };

export function holdsOf({ probes, traffic, outliers }: Evidence): Hold[] {
  const holds: Hold[] = [];
  if (!isUp(probes.status)) holds.push({ evidence: "probes", returnsAt: probes.returnsAt });
  if (!isUp(traffic.status)) holds.push({ evidence: "traffic", returnsAt: traffic.returnsAt });
  if (outliers.returnsAt !== null) holds.push({ evidence: "outliers", returnsAt: outliers.returnsAt });
  return holds;
}

function gravest({ probes, traffic }: Evidence): Tally {
  const difference = GRAVITY[probes.status] - GRAVITY[traffic.status];
  if (difference !== 0) return difference > 0 ? probes : traffic;
  return Object.values(probes.counter).some(Boolean) ? probes : traffic;
}

/** The node with some of its evidence replaced. */
export function withEvidence(node: NodeHealth, changes: Partial<Evidence>, now: number): NodeHealth {
  const next = { ...node, ...changes };
  if (next.probes === node.probes && next.traffic === node.traffic && next.outliers === node.outliers) return node;
  const ends = holdsOf(next).map(({ returnsAt }) => returnsAt ?? Number.POSITIVE_INFINITY);
  if (ends.length === 0 && !isUp(node.status)) {
    next.recoveredAt = now;
    next.expiredAt = undefined;
    // What traffic met during the outage is not held against the node afterwards.
    next.traffic = { ...restored(now), counter: { ...NO_COUNTS, success: next.traffic.counter.success } };
  }
  const { status, counter } = gravest(next);
  const end = Math.max(...ends);
  return {
    ...next,
    status: next.outliers.returnsAt === null ? status : "unhealthy",
    counter,
    returnsAt: Number.isFinite(end) ? end : null,
  };
}

function timed<Held extends ProbeEvidence>(evidence: Held, returnsAt: number): Held {
  return isUp(evidence.status) || evidence.returnsAt !== null ? evidence : { ...evidence, returnsAt };
}

/** For a node that no probe will bring back. */
export function withReturnTime(node: NodeHealth, returnsAt: number): NodeHealth {
  return withEvidence(node, { probes: timed(node.probes, returnsAt), traffic: timed(node.traffic, returnsAt) }, 0);
}

function trafficAfterPassedProbe({ status, traffic }: NodeHealth, rules: Rules, successes: number, now: number) {
  // The window policy's time is served in full, unless probes have failed too.
  if (rules.window && traffic.returnsAt !== null) return traffic;
  if (!isUp(traffic.status)) return { ...afterMending(traffic, successes, now), recoveredAt: now };
  return isUp(status) ? traffic : { ...traffic, recoveredAt: now };
}

function trafficAfterFailedProbe({ traffic }: NodeHealth): TrafficEvidence {
  if (isUp(traffic.status) || (traffic.returnsAt === null && traffic.counter.success === 0)) return traffic;
  return { ...traffic, status: "unhealthy", counter: { ...traffic.counter, success: 0 }, returnsAt: null };
}

/** Probes also decide when a node that traffic took out is back, since it gets no traffic to show that. */
export function afterProbe(node: NodeHealth, outcome: Outcome | undefined, rules: Rules, now: number): NodeHealth {
  if (!rules.probing) return node;
  if (outcome === undefined) return withReturnTime(node, now + rules.failTimeout);
  if (node.expiredAt !== undefined) {
    if (outcome !== "success") return afterProbe({ ...node, expiredAt: undefined }, outcome, rules, now);
    return withEvidence(node, { probes: NO_PROBES, traffic: restored(now), outliers: FRESH_NODE.outliers }, now);
  }
  const thresholds = thresholdsOf(rules.probing);
  const { status, counter } = count(node.probes, outcome, thresholds);
  const isSame = counter === node.probes.counter && node.probes.returnsAt === null;
  const probes = isSame ? node.probes : { status, counter, returnsAt: null };
  const traffic =
    outcome === "success"
      ? trafficAfterPassedProbe(node, rules, thresholds.success, now)
      : trafficAfterFailedProbe(node);
  return withEvidence(node, { probes, traffic }, now);
}

/** A node that passes its probes and gets no traffic would otherwise carry one old failure for ever. */
export function withoutStaleDoubt(node: NodeHealth, lastFailureAt: number, now: number): NodeHealth {
  const isStale = node.traffic.status === "mostly_healthy" && now - lastFailureAt > MEMORY;
  return isStale ? withEvidence(node, { traffic: restored(node.traffic.recoveredAt) }, now) : node;
}

/** What only probes could end must not outlast them. */
export function withoutProbes(node: NodeHealth, now: number): NodeHealth {
  return isUp(node.status) || node.returnsAt !== null || node.expiredAt !== undefined
    ? node
    : { ...node, expiredAt: now };
}

export function afterTime(node: NodeHealth, now: number): NodeHealth {
  if (isUp(node.status)) return node;
  const hasEnded = ({ returnsAt }: { returnsAt: number | null }) => returnsAt !== null && now >= returnsAt;
  const { probes, traffic, outliers } = node;
  const returnedAt = Math.min(node.returnsAt ?? now, now);
  const changes = {
    probes: hasEnded(probes) ? NO_PROBES : probes,
    traffic: hasEnded(traffic) ? restored(returnedAt) : traffic,
    outliers: hasEnded(outliers) ? { ...outliers, returnsAt: null } : outliers,
  };
  return withEvidence(node, changes, returnedAt);
}
