import { remember } from "../../support/bounded-map.ts";
import type { TrafficReport } from "../contract.ts";
import { LONGEST_INTERVAL } from "../pacing.ts";
import type { Sample } from "../verdict/outliers.ts";

const REPORTS_KEPT = 256;
const SAMPLES_KEPT = 512;

/** What an isolate has seen and the health object has yet to hear. Its size does not grow with the traffic. */
export class Outbox {
  #reports: TrafficReport[] = [];
  /** Each node's newest report, while that is a success which later ones can join. */
  readonly #openRuns = new Map<string, number>();
  #dropped = 0;
  readonly #samples = new Map<string, { seen: number; kept: Sample[] }>();
  #sampleCount = 0;
  #lastAddedAt = 0;

  addReport(report: TrafficReport, now: number): void {
    this.#forgetIfOld(now);
    const { node, outcome } = report;
    const index = (this.#openRuns.get(node) ?? -1) - this.#dropped;
    const run = outcome === "success" ? this.#reports[index] : undefined;
    if (run) {
      report.times += run.times;
      this.#reports[index] = report;
      return;
    }
    if (outcome === "success") this.#openRuns.set(node, this.#dropped + this.#reports.length);
    else this.#openRuns.delete(node);
    if (this.#reports.push(report) <= REPORTS_KEPT) return;
    this.#reports.shift();
    this.#dropped++;
  }

  /** Keeps `most` of a node's attempts, each with the same chance. */
  addSample(sample: Sample, most: number): void {
    this.#forgetIfOld(sample.at);
    const reservoir = remember(this.#samples, sample.node, () => ({ seen: 0, kept: [] }));
    const { kept } = reservoir;
    reservoir.seen++;
    if (kept.length < most && this.#sampleCount < SAMPLES_KEPT) {
      kept.push(sample);
      this.#sampleCount++;
      return;
    }
    const slot = Math.floor(Math.random() * reservoir.seen);
    if (slot < kept.length) kept[slot] = sample;
  }

  /** All is handed over once. If the call then fails it is lost, which is better than counted twice. */
  take(now: number): { reports: TrafficReport[]; samples: Sample[] } {
    this.#forgetIfOld(now);
    const taken = { reports: this.#reports, samples: [...this.#samples.values()].flatMap(({ kept }) => kept) };
    this.#empty();
    return taken;
  }

  /** What an isolate saw before a long silence says nothing of the nodes now. */
  #forgetIfOld(now: number): void {
    if (now - this.#lastAddedAt > LONGEST_INTERVAL) this.#empty();
    this.#lastAddedAt = now;
  }

  #empty(): void {
    this.#reports = [];
    this.#openRuns.clear();
    this.#dropped = 0;
    this.#samples.clear();
    this.#sampleCount = 0;
  }
}
