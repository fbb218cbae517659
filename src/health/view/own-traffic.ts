import { clears, isConfined, mayBeTooLarge } from "../verdict/confinement.ts";
import { type Failure, isUp } from "../verdict/machine.ts";
import { Recollection } from "../verdict/recollection.ts";
import type { Rules } from "../verdict/rules.ts";
import {
  afterTraffic,
  convicted,
  disproves,
  isDoubted,
  NO_TRAFFIC,
  type Observation,
  restored,
  sharesCharge,
  type TrafficEvidence,
} from "../verdict/traffic.ts";
import type { Mark } from "../verdict/traits.ts";

/** What one isolate's own traffic says of the nodes. It binds that isolate alone, and does so at once. */
export class OwnTraffic {
  /** Only nodes that have failed here, each with when its last failure began. */
  readonly #nodes = new Map<string, { evidence: TrafficEvidence; failedAt: number }>();
  readonly #recollection = new Recollection();
  readonly #onMove: () => void;

  /** `onMove` hears when a node goes out, or comes back ahead of its time. */
  constructor(onMove: () => void) {
    this.#onMove = onMove;
  }

  evidenceOf(node: string, now: number): TrafficEvidence {
    const evidence = this.#nodes.get(node)?.evidence ?? NO_TRAFFIC;
    return evidence.returnsAt !== null && now >= evidence.returnsAt ? restored(evidence.returnsAt) : evidence;
  }

  /** The nodes that are out here, or were, each with the time at which that ends. */
  holds(): [node: string, returnsAt: number][] {
    return [...this.#nodes].map(([node, { evidence }]) => [node, evidence.returnsAt ?? 0]);
  }

  doubts(node: string): boolean {
    const evidence = this.#nodes.get(node)?.evidence;
    return evidence !== undefined && isDoubted(evidence);
  }

  failuresOf(node: string, since: number): Mark[] {
    return this.#recollection.around(node, since).run;
  }

  mayBeTooLarge(mark: Mark, failure: Failure): boolean {
    return mark.bulk !== undefined && mayBeTooLarge(mark, failure, this.#recollection.around(mark.node, 0));
  }

  retain(isKept: (node: string) => boolean): void {
    this.#recollection.retain(isKept);
    for (const node of this.#nodes.keys()) if (!isKept(node)) this.#nodes.delete(node);
  }

  /** Forgets a node's failures, if they all began before `time`. */
  forgetBefore(node: string, time: number): void {
    if (time > (this.#nodes.get(node)?.failedAt ?? time)) this.#nodes.delete(node);
  }

  note(attempt: Observation & Mark): void {
    this.#recollection.note(attempt.outcome === "success" ? "served" : "failed", attempt);
  }

  /** Counts an attempt that has been noted. Gives whether that took the node out. */
  count(attempt: Observation & Mark, rules: Rules): boolean {
    const { node, outcome, startedAt, at: now } = attempt;
    const known = this.#nodes.get(node);
    if (!known && outcome === "success") return false;
    if (outcome === "success" && disproves(this.evidenceOf(node, now), attempt)) this.#acquit(attempt);
    if (outcome === "success" && this.#recollection.hasJustRallied(node)) this.#acquitPeers(attempt);

    const before = this.evidenceOf(node, now);
    const blame = () => {
      const seen = this.#recollection.around(node, before.recoveredAt);
      return isConfined(seen, now) ? undefined : seen.run;
    };
    const evidence = convicted(afterTraffic(before, attempt, rules, now, blame), rules, now, false);
    if (evidence === known?.evidence) return false;
    this.#nodes.set(node, { evidence, failedAt: outcome === "success" ? (known?.failedAt ?? 0) : startedAt });
    if (evidence.returnsAt !== known?.evidence.returnsAt) this.#onMove();
    return isUp(before.status) && !isUp(evidence.status);
  }

  #acquitPeers({ node, at }: Mark): void {
    for (const [peer, known] of this.#nodes) {
      const { charge } = this.evidenceOf(peer, at);
      if (peer === node || !charge || !clears(this.#recollection.around(node, 0), charge.failures)) continue;
      known.evidence = restored(at);
      this.#onMove();
    }
  }

  #acquit(success: Observation & Mark): void {
    const cleared = this.evidenceOf(success.node, success.at);
    for (const [node, known] of this.#nodes) {
      if (node === success.node || sharesCharge(cleared, known.evidence, success))
        known.evidence = restored(success.startedAt);
    }
    this.#onMove();
  }
}
