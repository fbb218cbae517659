import type { NodeRecord, Testimony, TrafficReport } from "../contract.ts";
import { isUp, type Outcome } from "../verdict/machine.ts";
import {
  afterProbe,
  afterTime,
  holdsOf,
  type NodeHealth,
  withEvidence,
  withoutProbes,
  withoutStaleDoubt,
} from "../verdict/node-health.ts";
import { ejectionLength, findOutlier, mostOut, nextStrike } from "../verdict/outliers.ts";
import { sourcesOf } from "../verdict/sources.ts";
import { disproves, isDoubted, restored, sharesCharge } from "../verdict/traffic.ts";
import type { FleetTraffic } from "./fleet-traffic.ts";
import type { Roster } from "./roster.ts";
import { SampleBook } from "./sample-book.ts";
import { availabilityOf } from "./state.ts";

const COMPARISON_INTERVAL = 500;

const readable = (outcome: string) => outcome.replace("_", " ");
const isOut = (node: NodeRecord) => availabilityOf(node) === "unhealthy";

/** Applies the rules of `verdict/` to an upstream's nodes as evidence comes in. */
export class Judge {
  readonly #roster: Roster;
  readonly #traffic: FleetTraffic;
  readonly #samples: SampleBook | undefined;
  readonly #isProbing: (now: number) => boolean;
  #comparedAt = 0;

  constructor(roster: Roster, traffic: FleetTraffic, isProbing: (now: number) => boolean) {
    const { checks, nodes } = roster.rules;
    this.#roster = roster;
    this.#traffic = traffic;
    this.#isProbing = isProbing;
    this.#samples = checks.outliers && new SampleBook(nodes);
    traffic.retain((id) => roster.get(id) !== undefined);
  }

  hearProbe(node: NodeRecord, outcome: Outcome | undefined, detail: string, now: number): void {
    const health = afterProbe(node.health, outcome, this.#roster.rules, now);
    const isInDoubt = outcome === "success" && health.traffic.status === "mostly_healthy";
    const next = isInDoubt ? withoutStaleDoubt(health, this.#traffic.lastFailureAt(node.id), now) : health;
    this.#set(node, next, `probe: ${detail}`, now);
  }

  hearFleet({ reports, samples = [], witnesses = [] }: Testimony, now: number): void {
    for (const witness of witnesses) this.#traffic.hear(witness, now);
    for (const sample of samples) {
      const node = this.#roster.get(sample.node);
      if (!node || !isUp(node.health.status) || sample.at - sample.latency < node.health.recoveredAt) continue;
      if (!sample.erred) this.#traffic.noteServed(sample);
      this.#samples?.add(sample, now);
    }
    for (const report of this.#roster.rules.mode === "shared-dict" ? reports : []) this.#count(report, "traffic", now);
    this.#ejectOutliers(now);
  }

  /** An operator's report has no traits, so nothing speaks against it. */
  hearOperator(node: NodeRecord, outcome: Outcome, now: number): void {
    this.#count({ node: node.id, outcome, times: 1, startedAt: now }, "reported", now);
    this.#decide(node, "reported", now);
  }

  /** Ends the holds whose time is up, and decides the charges that are no longer in dispute. */
  review(now: number): void {
    const isProbing = this.#isProbing(now);
    for (const node of this.#roster.nodes) {
      const cause = node.health.returnsAt === node.health.outliers.returnsAt ? "ejection ended" : "fail_timeout passed";
      const health = afterTime(node.health, now);
      this.#set(node, isProbing ? health : withoutProbes(health, now), cause, now);
      this.#decide(node, "traffic", now);
    }
    this.#keepHalfIn(now);
  }

  nextReviewAt(): number | undefined {
    let soonest = Number.POSITIVE_INFINITY;
    for (const { id, health } of this.#roster.nodes) {
      const at = health.returnsAt ?? this.#traffic.decisionAt(id, health.traffic);
      if (at !== undefined) soonest = Math.min(soonest, at);
    }
    return Number.isFinite(soonest) ? soonest : undefined;
  }

  #count(report: TrafficReport, source: string, now: number): void {
    const node = this.#roster.get(report.node);
    if (!node) return;
    const before = node.health.traffic;
    if (report.outcome === "success" && disproves(before, report)) {
      for (const other of this.#roster.nodes) {
        if (other === node || sharesCharge(before, other.health.traffic, report))
          this.#acquit(other, report.startedAt, now);
      }
    }
    const traffic = this.#traffic.count(node.health.traffic, report, this.#roster.rules, now);
    this.#set(node, withEvidence(node.health, { traffic }, now), `${source}: ${readable(report.outcome)}`, now);
    if (report.outcome !== "success" || !isDoubted(before)) return;
    for (const other of this.#roster.nodes)
      if (other !== node && this.#traffic.isClearedBy(node.id, other.health.traffic)) this.#acquit(other, now, now);
  }

  #acquit(node: NodeRecord, at: number, now: number): void {
    const changes = { traffic: restored(at), outliers: { returnsAt: null, strikes: 0 } };
    this.#set(node, withEvidence(node.health, changes, at), "traffic: other requests succeed", now);
  }

  #decide(node: NodeRecord, source: string, now: number): void {
    const { rules } = this.#roster;
    const { charge } = node.health.traffic;
    if (!charge) return;
    const isProbed = this.#isProbing(now) && node.lastProbe?.outcome !== null;
    const traffic = this.#traffic.decide(node.id, node.health.traffic, rules, now, isProbed);
    this.#set(node, withEvidence(node.health, { traffic }, now), `${source}: ${readable(charge.kind)}`, now);
  }

  #ejectOutliers(now: number): void {
    const checks = this.#roster.rules.checks.outliers;
    if (!checks || now - this.#comparedAt < COMPARISON_INTERVAL) return;
    this.#comparedAt = now;
    for (const { node: id, own, peers } of this.#samples?.takeChanged(now) ?? []) {
      const node = this.#roster.get(id) as NodeRecord;
      const finding = isUp(node.health.status) && node.override === null && findOutlier(own, peers, checks);
      if (!finding || this.#room() <= 0) continue;
      const strikes = nextStrike(node.health, checks, now);
      const comparison = { finding, sources: sourcesOf(own) };
      const outliers = { strikes, returnsAt: now + ejectionLength(strikes, checks), comparison };
      this.#set(node, withEvidence(node.health, { outliers }, now), `outlier: ${finding}`, now);
    }
  }

  /** How many more nodes may be ejected. Below 0 when others have gone out since. */
  #room(): number {
    const { nodes, rules } = this.#roster;
    return (rules.checks.outliers ? mostOut(nodes.length, rules.checks.outliers) : 0) - nodes.filter(isOut).length;
  }

  #keepHalfIn(now: number): void {
    for (const node of this.#roster.nodes) {
      const { health } = node;
      if (health.outliers.returnsAt === null || holdsOf(health).length > 1 || this.#room() >= 0) continue;
      const outliers = { ...health.outliers, returnsAt: null };
      this.#set(node, withEvidence(health, { outliers }, now), "ejection lifted", now);
    }
  }

  /** With `outliers`, a node that goes out again soon after it came back is kept out for longer each time. */
  #set(node: NodeRecord, health: NodeHealth, cause: string, now: number): void {
    const checks = this.#roster.rules.checks.outliers;
    let next = health;
    if (checks && isUp(node.health.status) && !isUp(health.status)) {
      const strikes = nextStrike(node.health, checks, now);
      const returnsAt = strikes > 1 ? now + ejectionLength(strikes, checks) : health.outliers.returnsAt;
      const comparison = health.outliers.returnsAt === null ? undefined : health.outliers.comparison;
      next = withEvidence(health, { outliers: { strikes, returnsAt, comparison } }, now);
      this.#samples?.forget(node.id);
    }
    this.#roster.change(node, { health: next }, cause, now);
  }
}
