import type { NodeVerdict, TrafficReport, Verdict } from "../contract.ts";
import { LONGEST_INTERVAL } from "../pacing.ts";
import { isUp, type Outcome } from "../verdict/machine.ts";
import { afterTime, afterTraffic, FRESH_NODE, type NodeHealth, withReturnTime } from "../verdict/node-health.ts";
import type { Rules } from "../verdict/rules.ts";

const REPORTS_KEPT = 256;
/** A verdict outlasts one failed renewal, and this much more. */
const GRACE = 15_000;

export interface Exclusions {
  /** Unhealthy or drained. */
  out: ReadonlySet<string>;
  /** These get nothing even when every other node is out. */
  drained: ReadonlySet<string>;
}

/** How soon the object should hear of an attempt. */
export type Urgency = "whenever" | "soon" | "failure" | "node-out";

/** What one isolate knows of an upstream's health: the fleet's verdict, and what it has seen itself since. */
export class HealthView {
  #rules: Rules;
  #verdict = new Map<string, NodeVerdict>();
  #trustedUntil = 0;
  #leaders: ReadonlySet<string> | undefined;
  /** Only nodes that have failed here, each with when it last did. */
  readonly #own = new Map<string, { health: NodeHealth; failedAt: number }>();
  #reports: TrafficReport[] = [];
  #lastReportAt = 0;
  /** Each node's newest report, while that is a success which later ones can join. */
  readonly #openRuns = new Map<string, TrafficReport>();
  #exclusions: Exclusions = { out: new Set(), drained: new Set() };
  #recomputeAt = 0;

  constructor(rules: Rules) {
    this.#rules = rules;
  }

  follow(rules: Rules): void {
    this.#rules = rules;
    for (const id of this.#own.keys()) {
      if (rules.mode === "disabled" || !rules.nodes.some((node) => node.id === id)) this.#own.delete(id);
    }
    this.#recomputeAt = 0;
  }

  isBlind(now: number): boolean {
    return now >= this.#trustedUntil;
  }

  ownHealth(id: string, now: number): NodeHealth {
    return afterTime(this.#own.get(id)?.health ?? FRESH_NODE, now);
  }

  /** When the node last came back into service, or 0. */
  returnedAt(id: string): number {
    return this.#verdict.get(id)?.recoveredAt ?? 0;
  }

  /** The node of each priority that a `failover` fleet is on. Undefined when this isolate is on its own. */
  leaders(): ReadonlySet<string> | undefined {
    return this.#leaders;
  }

  exclusions(now: number): Exclusions {
    if (now < this.#recomputeAt) return this.#exclusions;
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
    for (const [id, { health }] of this.#own) excludeUntil(id, health.returnsAt ?? 0);
    this.#exclusions = { out, drained };
    return this.#exclusions;
  }

  /** `outcome` is undefined for a reply whose status is in neither list. */
  record(node: string, outcome: Outcome | undefined, startedAt: number, now: number): Urgency {
    const { mode, checks, probing } = this.#rules;
    const verdict = this.#verdict.get(node);
    if (mode === "disabled" || startedAt < (verdict?.recoveredAt ?? 0)) return "whenever";
    // With no passive block statuses go unjudged, yet any reply must clear the counters that no probe will.
    const counted = outcome ?? (checks.passive ? undefined : "success");
    if (counted === undefined) return "whenever";
    // Such a node gets traffic when all are down, and its failures are then no news.
    const isKnownDown = verdict !== undefined && now < this.#downUntil(verdict);
    const wasDoubted = this.#own.has(node);
    const wentOut = !isKnownDown && this.#countOwn(node, counted, startedAt, now);
    if (mode !== "shared-dict" || (outcome === undefined && probing)) return "whenever";

    this.#buffer(node, counted, startedAt);
    this.#lastReportAt = now;
    if (counted === "success") return wasDoubted || verdict?.suspect ? "soon" : "whenever";
    if (isKnownDown) return "whenever";
    return wentOut ? "node-out" : "failure";
  }

  /** Reports are handed over once. If the call then fails they are lost, which is better than counted twice. */
  takeReports(now: number): TrafficReport[] {
    // What an isolate saw before a long silence says nothing of the nodes now.
    const reports = now - this.#lastReportAt > LONGEST_INTERVAL ? [] : this.#reports;
    this.#reports = [];
    this.#openRuns.clear();
    return reports;
  }

  accept({ nodes, comeBackIn, leaders }: Verdict, now: number): void {
    this.#leaders = leaders && new Set(leaders);
    this.#verdict = new Map(nodes.map((node) => [node.id, node]));
    this.#trustedUntil = now + 2 * comeBackIn + GRACE;
    for (const { id, status, recoveredAt } of nodes) {
      // Once the fleet has the node out, or has seen it recover, that verdict governs.
      if (!isUp(status) || recoveredAt > (this.#own.get(id)?.failedAt ?? 0)) this.#own.delete(id);
    }
    this.#recomputeAt = 0;
  }

  #downUntil({ status, returnsAt }: NodeVerdict): number {
    return isUp(status) ? 0 : Math.min(returnsAt ?? Number.POSITIVE_INFINITY, this.#trustedUntil);
  }

  /** Whether this took the node out. */
  #countOwn(node: string, outcome: Outcome, startedAt: number, now: number): boolean {
    const known = this.#own.get(node);
    if (!known && outcome === "success") return false;
    const before = this.ownHealth(node, now);
    const health = withReturnTime(
      afterTraffic(before, { outcome, times: 1, startedAt }, this.#rules, now),
      this.#rules,
      now,
    );
    const isCleared = isUp(health.status) && (health !== before || health.status === "healthy");
    if (outcome === "success" && isCleared) this.#own.delete(node);
    else this.#own.set(node, { health, failedAt: outcome === "success" ? (known?.failedAt ?? 0) : startedAt });
    if (health.returnsAt !== known?.health.returnsAt) this.#recomputeAt = 0;
    return isUp(before.status) && !isUp(health.status);
  }

  #buffer(node: string, outcome: Outcome, startedAt: number): void {
    const run = outcome === "success" ? this.#openRuns.get(node) : undefined;
    if (run) {
      run.times++;
      run.startedAt = startedAt;
      return;
    }
    const report = { node, outcome, times: 1, startedAt };
    if (outcome === "success") this.#openRuns.set(node, report);
    else this.#openRuns.delete(node);
    if (this.#reports.push(report) <= REPORTS_KEPT) return;
    const dropped = this.#reports.shift() as TrafficReport;
    if (this.#openRuns.get(dropped.node) === dropped) this.#openRuns.delete(dropped.node);
  }
}
