import { BoundedMap } from "../../support/bounded-map.ts";
import type { TrafficReport } from "../contract.ts";
import { awaitsPeers, clears, isConfined } from "../verdict/confinement.ts";
import { disputedUntil, type HeardWitness, patienceFor, type Witness } from "../verdict/dispute.ts";
import { isUp } from "../verdict/machine.ts";
import { latestOf, Recollection } from "../verdict/recollection.ts";
import type { Rules } from "../verdict/rules.ts";
import { sourcesOf } from "../verdict/sources.ts";
import { afterTraffic, convicted, isDoubted, type TrafficEvidence, uncharged } from "../verdict/traffic.ts";
import type { Mark } from "../verdict/traits.ts";

const WITNESSES_KEPT = 64;
/** A charge that other isolates have not borne out in this long is dropped, unless they report more rarely. */
const CHARGE_LIFE = 15_000;
/** An isolate tells of a failure at once, and of what became of its retries within this long. */
const RETRIES_HEARD_IN = 750;

/** Stands for the isolates that an object knew before it restarted, so that the first to call is not taken for all. */
const FORGOTTEN = -1;
const forgotten = (heardAt: number): HeardWitness => ({ isolate: FORGOTTEN, heardAt });

/** What the fleet's traffic lately met, against which each report is weighed. It is kept in memory only. */
export class FleetTraffic {
  readonly #recollection = new Recollection();
  readonly #witnesses = new BoundedMap<number, HeardWitness>(WITNESSES_KEPT);
  readonly #lastSuccessAt = new Map<string, number>();

  retain(isKept: (node: string) => boolean): void {
    this.#recollection.retain(isKept);
    for (const node of this.#lastSuccessAt.keys()) if (!isKept(node)) this.#lastSuccessAt.delete(node);
  }

  hear(witness: Witness, now: number): void {
    if (this.#witnesses.size === 0 && witness.spokeAt)
      this.#witnesses.set(FORGOTTEN, { ...forgotten(witness.spokeAt), interval: witness.interval });
    this.#witnesses.delete(witness.isolate);
    this.#witnesses.set(witness.isolate, { ...witness, heardAt: now });
  }

  noteServed(mark: Mark): void {
    this.#recollection.note("served", mark);
  }

  lastFailureAt(node: string): number {
    return latestOf(this.#recollection.around(node, 0).own.failed);
  }

  /** Reports of different isolates arrive out of order, so one that a later report has overtaken is not counted. */
  count(evidence: TrafficEvidence, report: TrafficReport, rules: Rules, now: number): TrafficEvidence {
    const { outcome, times, startedAt, ...traits } = report;
    const mark = { ...traits, at: Math.min(report.at ?? now, now) };
    const seen = () => this.#recollection.around(mark.node, evidence.recoveredAt);
    if (startedAt < evidence.recoveredAt) return evidence;
    if (outcome === "success") {
      const isOvertaken = isDoubted(evidence) && mark.at < latestOf(seen().run);
      this.noteServed({ ...mark, times });
      if (isOvertaken) return evidence;
      if (rules.window || rules.passiveThresholds.success > 0) this.#lastSuccessAt.set(mark.node, mark.at);
    } else {
      this.#recollection.note("failed", mark);
      if (mark.at < (this.#lastSuccessAt.get(mark.node) ?? 0)) return evidence;
    }
    return afterTraffic(evidence, report, rules, now, () => {
      const surroundings = seen();
      return isConfined(surroundings, now) ? undefined : surroundings.run;
    });
  }

  /** Whether what `peer` has failed and served shows that another node is out for the faults of some URLs. */
  isClearedBy(peer: string, { status, charge }: TrafficEvidence): boolean {
    return !isUp(status) && charge !== null && clears(this.#recollection.around(peer, 0), charge.failures);
  }

  /** When a charge must be looked at again. Undefined when there is none to decide. */
  decisionAt(node: string, { status, charge, recoveredAt }: TrafficEvidence): number | undefined {
    if (!charge || !isUp(status)) return undefined;
    const seen = this.#recollection.around(node, recoveredAt);
    const witnesses = this.#witnesses.size > 0 ? [...this.#witnesses.values()] : [forgotten(latestOf(charge.failures))];
    const retriedBy = awaitsPeers(seen) ? (seen.run[0] as Mark).at + RETRIES_HEARD_IN : 0;
    return Math.max(disputedUntil([...charge.failures, ...seen.run], witnesses), retriedBy);
  }

  /** Takes a charged node out once the fleet agrees, and drops a charge that it does not agree with. */
  decide(node: string, evidence: TrafficEvidence, rules: Rules, now: number, isProbed: boolean): TrafficEvidence {
    const decisionAt = this.decisionAt(node, evidence);
    const { charge } = evidence;
    if (decisionAt === undefined || !charge) return evidence;
    const life = Math.max(CHARGE_LIFE, ...Array.from(this.#witnesses.values(), patienceFor));
    if (now - latestOf(charge.failures) > life && decisionAt > 0) return uncharged(evidence);
    if (now < decisionAt) return evidence;
    // What other isolates have said since the charge was made may explain it.
    const seen = this.#recollection.around(node, evidence.recoveredAt);
    const isExplained = seen.run.length > 0 && isConfined(seen, now);
    if (isExplained) return uncharged(evidence);
    const witnesses = [...this.#witnesses.values()].filter(
      (witness) => witness.isolate !== FORGOTTEN && now - witness.heardAt <= patienceFor(witness),
    );
    const sources = sourcesOf([...charge.failures, ...seen.run], witnesses);
    return convicted({ ...evidence, charge: { ...charge, sources } }, rules, now, isProbed);
  }
}
