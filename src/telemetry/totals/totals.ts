import type { Background } from "../../env.ts";
import { type Database, openDatabase } from "../../support/database.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { sleep } from "../../support/waiting.ts";
import type { Batch, Metrics, TrafficQuery, TrafficReport } from "./contract.ts";
import { reportOn } from "./report.ts";
import { SERIES_TABLE, SeriesStore } from "./series-store.ts";
import { RANGES, STEP_TABLES, Timeline } from "./timeline.ts";

const FORMAT = 1;
/** Milliseconds between two saves, which is what a crash can lose. One isolate calls less often, and so sets no timer. */
const SAVE_GAP = 2000;

/** The whole fleet's counts. Nothing is shown before it is stored, so no restart makes a counter go back. */
export class Totals {
  readonly #database: Database;
  readonly #now: () => number;
  readonly #timeline: Timeline;
  readonly #series: SeriesStore;
  #hasUnsaved = false;
  #isSaveDue = false;
  #savedAt = Number.NEGATIVE_INFINITY;

  constructor(database: Database, now: () => number) {
    openDatabase(database, "the store of traffic totals", FORMAT, STEP_TABLES + SERIES_TABLE);
    this.#database = database;
    this.#now = now;
    this.#timeline = new Timeline(database.sql);
    this.#series = new SeriesStore(database.sql);
  }

  add(batch: Batch, background: Background): void {
    const now = this.#now() / 1000;
    // Its receipt would be gone, and a loss is better than counting twice.
    if (batch.sealedAt < now - RANGES.hour.span || !this.#timeline.receive(batch.id, batch.sealedAt)) return;
    for (const [time, rows] of batch.steps) this.#timeline.add(time, rows);
    this.#series.add(batch, now);
    this.#hasUnsaved = true;

    const wait = this.#savedAt + SAVE_GAP - this.#now();
    if (wait <= 0) this.#save();
    else if (!this.#isSaveDue) background.waitUntil(this.#saveAfter(wait));
  }

  traffic(query: TrafficQuery): TrafficReport {
    this.#save();
    return reportOn(this.#timeline, query, this.#now() / 1000);
  }

  metrics(): Metrics {
    this.#save();
    return this.#series.metrics;
  }

  async #saveAfter(wait: number): Promise<void> {
    this.#isSaveDue = true;
    await sleep(wait);
    this.#isSaveDue = false;
    try {
      this.#save();
    } catch (error) {
      logProblem("totals_save_failed", { cause: describeError(error) });
    }
  }

  #save(): void {
    if (!this.#hasUnsaved) return;
    this.#savedAt = this.#now();
    this.#database.transactionSync(() => {
      this.#timeline.save(this.#savedAt / 1000);
      this.#series.save();
    });
    this.#timeline.saved();
    this.#hasUnsaved = false;
  }
}
