import type { Background } from "../../env.ts";
import { Outbreaks } from "./outbreaks.ts";
import type { Labels, Measurement } from "./series.ts";
import type { Served } from "./served.ts";
import { type Counts, Tally } from "./tally.ts";

/** The request that was to send the counts may have been dropped, so a later one asks again after this long. */
const REMIND_AFTER = 500;

/** Has the counts taken and sent, even if no further request comes. */
export type Dispatch = (urgency: "soon" | "failure", background: Background, now: number) => void;

/** What an isolate counts, until the pulse takes it. */
export class TrafficCounter {
  readonly #dispatch: Dispatch;
  readonly #outbreaks = new Outbreaks();
  #tally: Tally | undefined;
  #remindAt = 0;

  constructor(dispatch: Dispatch) {
    this.#dispatch = dispatch;
  }

  countRequest(request: Served, measurement: Measurement | undefined, background: Background, now: number): void {
    const tally = this.#open();
    tally.requests++;
    tally.stepAt(now / 1000).count(request, now);
    if (measurement) tally.series.measure(measurement);
    if (request.attempts.length > 1) countExtraAttempts(tally, request);
    const isUrgent = (request.status ?? 0) >= 500 && this.#outbreaks.noteError(request.routeId, now);
    if (isUrgent) this.#dispatch("failure", background, now);
    else this.#remind(background, now);
  }

  count(name: string, labels: Labels, amount: number, background: Background, now: number): void {
    this.#open().series.count(name, labels, amount);
    this.#remind(background, now);
  }

  take(): Counts | undefined {
    const tally = this.#tally;
    this.#tally = undefined;
    this.#remindAt = 0;
    return tally?.counts;
  }

  #open(): Tally {
    this.#tally ??= new Tally();
    return this.#tally;
  }

  #remind(background: Background, now: number): void {
    if (now < this.#remindAt) return;
    this.#remindAt = now + REMIND_AFTER;
    this.#dispatch("soon", background, now);
  }
}

function countExtraAttempts({ series }: Tally, { attempts, routeId: route = "" }: Served): void {
  const hedges = attempts.filter(({ isHedge }) => isHedge).length;
  const retries = attempts.length - hedges - 1;
  if (hedges > 0) series.count("hedges", { route }, hedges);
  if (retries > 0) series.count("retries", { route }, retries);
}
