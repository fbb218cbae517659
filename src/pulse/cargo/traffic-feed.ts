import { nanoid } from "nanoid";
import { describeError, logProblem } from "../../support/log.ts";
import { type Counts, Tally } from "../../telemetry/counting/tally.ts";
import { totalsObject } from "../../telemetry/totals/client.ts";
import type { Batch } from "../../telemetry/totals/contract.ts";
import type { Feed, Station } from "../feed.ts";
import type { Turn } from "../line.ts";

/** Nothing waits for counts, so they go less often than the rest. */
const INTERVALS_BETWEEN_CALLS = 3;

/** Carries counts to the fleet's totals. */
export class TrafficFeed implements Feed<Counts | undefined, never> {
  readonly isRepeatable = true;
  readonly #station: Station;
  #tally: Tally | undefined;
  #unconfirmed: Batch | undefined;

  constructor(station: Station) {
    this.#station = station;
  }

  add(counts: Counts | undefined): void {
    if (!counts) return;
    this.#tally ??= new Tally();
    this.#tally.add(counts);
  }

  async call(): Promise<Turn> {
    const { now, interval } = this.#station;
    if (this.#unconfirmed) await this.#send(this.#unconfirmed);
    const counts = this.#tally?.counts;
    // A call that was given up can get this far late, when another has a batch under way.
    if (counts && !this.#unconfirmed) {
      this.#tally = undefined;
      this.#unconfirmed = { ...counts, id: nanoid(12), sealedAt: now() / 1000 };
      await this.#send(this.#unconfirmed);
    }
    return { wait: INTERVALS_BETWEEN_CALLS * interval, isCrowded: false };
  }

  onFailure(error: unknown): void {
    logProblem("traffic_sync_failed", { cause: describeError(error) });
  }

  async #send(batch: Batch): Promise<void> {
    await totalsObject(this.#station.env).addCounts(batch);
    if (this.#unconfirmed === batch) this.#unconfirmed = undefined;
  }
}
