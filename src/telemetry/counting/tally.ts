import { BoundedMap, remember } from "../../support/bounded-map.ts";
import { Series, type SeriesRows } from "./series.ts";
import { Step, type StepRows, stepOf } from "./step.ts";

/** While the totals cannot be reached, the charts lose what is older than this many steps. The series lose nothing. */
const STEPS_KEPT = 30;

/** Counts on their way to the totals. Two releases meet during a deployment, so fields are only added. */
export interface Counts {
  steps: [time: number, rows: StepRows][];
  series: SeriesRows;
  requests: number;
}

/** Counts that have yet to be sent: an isolate's own, or those of a relay's isolates. */
export class Tally {
  readonly series = new Series();
  requests = 0;
  readonly #steps = new BoundedMap<number, Step>(STEPS_KEPT);

  /** Counts carry their own time, so that a chart does not show the rhythm of the calls that brought them. */
  stepAt(seconds: number): Step {
    const time = stepOf(seconds);
    return this.#steps.get(time) ?? remember(this.#steps, time, () => new Step());
  }

  add({ steps, series, requests }: Counts): void {
    for (const [time, rows] of steps) this.stepAt(time).add(rows);
    this.series.add(series);
    this.requests += requests;
  }

  get counts(): Counts {
    const steps = [...this.#steps].map(([time, step]): Counts["steps"][number] => [time, step.rows]);
    return { steps, series: this.series.rows, requests: this.requests };
  }
}
