import type { NodeVerdict, Testimony, Verdict } from "../contract.ts";
import type { Witness } from "../verdict/dispute.ts";
import { isUp, type Outcome } from "../verdict/machine.ts";
import type { Rules } from "../verdict/rules.ts";
import type { TrafficEvidence } from "../verdict/traffic.ts";
import { predicts } from "../verdict/traits.ts";
import { Outbox } from "./outbox.ts";
import { OwnTraffic } from "./own-traffic.ts";
import { SecondOpinions } from "./second-opinions.ts";
import type { RequestTraits, Sighting } from "./sighting.ts";

/** A verdict outlasts one failed renewal, and this much more. */
const GRACE = 15_000;
/** Of each node, in each call. Without `outliers` they only show what else the node answers. */
const SAMPLES = { withOutliers: 16, without: 3 };

export interface Exclusions {
  /** Unhealthy or drained. */
  out: ReadonlySet<string>;
  /** These get nothing even when every other node is out. */
  drained: ReadonlySet<string>;
}

/** How soon the object should hear of an attempt. */
export type Urgency = "whenever" | "soon" | "failure" | "node-out";

const kindsOf = ({ authority, endpoint }: RequestTraits) => [authority, endpoint].filter((kind) => kind !== undefined);

/** What one isolate knows of an upstream's health: the fleet's verdict, and what it has seen itself. */
export class HealthView {
  readonly witness: Witness = { isolate: Math.floor(Math.random() * 2 ** 31) };
  #rules: Rules;
  #verdict = new Map<string, NodeVerdict>();
  #trustedUntil = 0;
  #leaders: ReadonlySet<string> | undefined;
  readonly #own = new OwnTraffic(() => {
    this.#recomputeAt = 0;
  });
  readonly #opinions = new SecondOpinions();
  readonly #outbox = new Outbox();
  #exclusions: Exclusions = { out: new Set(), drained: new Set() };
  #recomputeAt = 0;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  follow(rules: Rules): void {
    this.#rules = rules;
    const ids = new Set(rules.mode === "disabled" ? [] : rules.nodes.map(({ id }) => id));
    this.#own.retain((id) => ids.has(id));
    this.#recomputeAt = 0;
  }

  isBlind(now: number): boolean {
    return now >= this.#trustedUntil;
  }

  ownEvidence(id: string, now: number): TrafficEvidence {
    return this.#own.evidenceOf(id, now);
  }

  /** Whether this isolate or the fleet has failures against the node that successes have yet to clear. */
  suspects(id: string): boolean {
    return this.#own.doubts(id) || this.#verdict.get(id)?.suspect === true;
  }

  /** When the node last came back into service, or 0. */
  returnedAt(id: string): number {
    const verdict = this.#verdict.get(id);
    const own = this.#rules.mode === "round-robin" ? this.#own.evidenceOf(id, Number.POSITIVE_INFINITY).recoveredAt : 0;
    // A node that is out for a fixed time is back before the next verdict says so.
    return Math.max(own, verdict?.returnedAt ?? verdict?.returnsAt ?? 0);
  }

  /** The node of each priority that a `failover` fleet is on. Undefined when this isolate is on its own. */
  leaders(): ReadonlySet<string> | undefined {
    return this.#leaders;
  }

  /** The nodes that a request should not go to. Its traits are asked for only in the rare case that they matter. */
  exclusions(now: number, traitsOf?: () => RequestTraits): Exclusions {
    if (now >= this.#recomputeAt) this.#recompute(now);
    const { out, drained } = this.#exclusions;
    if (traitsOf && this.#rules.checks.all_unhealthy === "reject" && this.#leavesNone(out)) {
      const request = { ...traitsOf(), isolate: this.witness.isolate };
      return {
        drained,
        out: new Set([...out].filter((id) => drained.has(id) || !this.#isWorthTrying(id, request, now))),
      };
    }
    if (!traitsOf || !this.#opinions.hasCases(now)) return this.#exclusions;
    const avoided = new Set([...out, ...this.#opinions.avoidedBy(kindsOf(traitsOf()), now)]);
    return this.#leavesNone(avoided) ? this.#exclusions : { drained, out: avoided };
  }

  record(sighting: Sighting, now: number): Urgency {
    const { node, startedAt, request, measure } = sighting;
    const { mode, checks } = this.#rules;
    const verdict = this.#verdict.get(node);
    if (startedAt < (verdict?.recoveredAt ?? 0)) return "whenever";
    const outcome = this.#afterSecondOpinion(sighting, now);
    const { isolate, place } = this.witness;
    const { url, endpoint, client, bulk } = request ?? {};
    const mark = { node, at: now, url, endpoint, client, isolate, place, bulk };
    const isFailure = outcome !== undefined && outcome !== "success";
    if (isFailure && this.#own.mayBeTooLarge(mark, outcome)) return "whenever";

    if (measure && (checks.outliers || mode === "shared-dict")) {
      const sample = { ...mark, erred: measure.erred || isFailure, latency: measure.latency };
      this.#outbox.addSample(sample, checks.outliers ? SAMPLES.withOutliers : SAMPLES.without);
    }
    if (outcome === undefined || mode === "disabled") return "whenever";

    const report = { ...mark, outcome, times: 1, startedAt };
    // Such a node gets traffic when all are down, and its failures are then no news.
    const isKnownDown = verdict !== undefined && now < this.#downUntil(verdict);
    const wasDoubted = this.#own.doubts(node);
    this.#own.note(report);
    const wentOut = !isKnownDown && this.#own.count(report, this.#rules);
    if (mode !== "shared-dict") return "whenever";

    this.#outbox.addReport(report, now);
    if (!isFailure) return wasDoubted || verdict?.suspect ? "soon" : "whenever";
    if (isKnownDown) return "whenever";
    return wentOut ? "node-out" : "failure";
  }

  takeTestimony(now: number): Testimony {
    const witnesses = [{ ...this.witness }];
    this.witness.spokeAt = now;
    return { ...this.#outbox.take(now), witnesses };
  }

  accept({ nodes, comeBackIn, leaders }: Verdict, now: number): void {
    const { probing } = this.#rules;
    // Without traffic the probes stop, and the verdict expires with them.
    const keptUpFor = probing && !probing.always ? probing.idle_timeout * 1000 : Number.POSITIVE_INFINITY;
    this.#verdict = new Map(nodes.map((node) => [node.id, node]));
    this.#leaders = leaders && new Set(leaders);
    this.#trustedUntil = now + Math.min(2 * comeBackIn + GRACE, Math.max(keptUpFor, comeBackIn));
    // Once the fleet has the node out, or has seen it recover, that verdict governs.
    for (const node of nodes)
      this.#own.forgetBefore(node.id, now < this.#downUntil(node) ? Number.POSITIVE_INFINITY : node.recoveredAt);
    this.#recomputeAt = 0;
  }

  /** Follows an operator's drain ahead of the verdict that will carry it. */
  drain(id: string): void {
    const known = this.#verdict.get(id) ?? { id, status: "healthy", recoveredAt: 0, returnsAt: null, suspect: false };
    this.#verdict.set(id, { ...known, override: "unhealthy" });
    this.#recomputeAt = 0;
  }

  #recompute(now: number): void {
    const out = new Set<string>();
    const drained = new Set<string>();
    this.#recomputeAt = Number.POSITIVE_INFINITY;
    const excludeUntil = (id: string, until: number) => {
      if (now >= until || this.#verdict.get(id)?.override === "healthy") return;
      out.add(id);
      this.#recomputeAt = Math.min(this.#recomputeAt, until);
    };
    for (const verdict of this.#verdict.values()) {
      // An operator's drain does not go stale the way an observation does.
      if (verdict.override === "unhealthy") for (const set of [out, drained]) set.add(verdict.id);
      else excludeUntil(verdict.id, this.#downUntil(verdict));
    }
    for (const [id, returnsAt] of this.#own.holds()) excludeUntil(id, returnsAt);
    this.#exclusions = { out, drained };
  }

  #leavesNone(out: ReadonlySet<string>): boolean {
    const { nodes } = this.#rules;
    return out.size >= nodes.length && nodes.every(({ id }) => out.has(id));
  }

  /** With no node left, an outlier is better than none, and so is a node that has failed only other requests. */
  #isWorthTrying(id: string, request: RequestTraits, now: number): boolean {
    const verdict = this.#verdict.get(id);
    const isHeldByFleet = verdict !== undefined && now < this.#downUntil(verdict);
    if (isHeldByFleet && !verdict.failures) return verdict.isOutlier === true;
    const own = this.#own.evidenceOf(id, now);
    const charged = (isHeldByFleet ? verdict.failures : own.charge?.failures) ?? [];
    const since = Math.max(own.recoveredAt, verdict?.recoveredAt ?? 0);
    return !predicts([...charged, ...this.#own.failuresOf(id, since)], request);
  }

  #afterSecondOpinion({ node, outcome, request, refusal }: Sighting, now: number): Outcome | undefined {
    const kind = refusal && request?.[refusal];
    if (kind !== undefined) return this.#opinions.refused(node, kind, now) ? "http_failure" : undefined;
    if (request && this.#opinions.hasCases(now))
      this.#opinions.answered(node, kindsOf(request), outcome === "success", now);
    return outcome;
  }

  #downUntil({ status, returnsAt }: NodeVerdict): number {
    return isUp(status) ? 0 : Math.min(returnsAt ?? Number.POSITIVE_INFINITY, this.#trustedUntil);
  }
}
