import { LEAST_ADVICE_INTERVALS } from "../census.ts";
import type { Advice, Load, PulseRequest } from "../contract.ts";
import { Meter } from "../meter.ts";

/** A relay with no more beats than this in an interval is not meeting a crowd. */
const IDLE_BEATS = 2;
const STEADY_INTERVALS = 3;
/** Calls in a second past which a relay allows none out of turn: when it knows the fleet's size, and before. */
const MOST_CALLS = { steady: 200, unsure: 20 };

/**
 * Counts a relay's callers for the store, and passes the store's advice on to them. The store's count lags when a
 * fleet or the store has just started, so a busy relay sends nobody to fewer objects until the advice has held a while.
 */
export class Usher {
  readonly #interval: number;
  readonly #beats: Meter;
  readonly #calls = new Meter(1000, 2);
  #load: Load = { region: "enam", beats: 0, parcels: 0 };
  #loadSince = 0;
  #advice: Advice | undefined;
  #advisedSince = 0;
  #advisedAt = 0;

  constructor(interval: number) {
    this.#interval = interval;
    this.#beats = new Meter(interval, 2);
  }

  count({ region, isBeat, parcels }: PulseRequest, now: number): void {
    this.#calls.add(1, now);
    this.#load.region = region;
    if (!isBeat) return;
    this.#beats.add(1, now);
    if (this.#load.beats++ === 0) this.#loadSince = now;
    this.#load.parcels += parcels.length - 1;
  }

  takeLoad(now: number): Load {
    const { region, beats, parcels } = this.#load;
    // After an outage of the store, the beats of many intervals must not look like those of one.
    const share = Math.min(this.#interval / (now - this.#loadSince), 1);
    this.#load = { region, beats: 0, parcels: 0 };
    return { region, beats: beats * share, parcels: parcels * share };
  }

  hear(advice: Advice, now: number): void {
    if (advice.relays !== this.#recentAdvice(now)?.relays) this.#advisedSince = now;
    this.#advice = advice;
    this.#advisedAt = now;
  }

  /** False for a relay that only shows a few new isolates the way. */
  isInService(now: number): boolean {
    return this.#advice?.relays !== 0 && this.#beats.peak(now) > IDLE_BEATS;
  }

  /** For a caller that chose among `relays`. */
  advise(relays: number, now: number): Advice {
    const advice = this.#recentAdvice(now);
    const isSteady = advice !== undefined && now - this.#advisedSince >= STEADY_INTERVALS * this.#interval;
    const isLarge = advice?.isLarge || this.#calls.peak(now) > MOST_CALLS[isSteady ? "steady" : "unsure"];
    if (advice && (advice.relays >= relays || isSteady || this.#beats.peak(now) <= IDLE_BEATS))
      return { ...advice, isLarge };
    return { relays, isLarge, lastsFor: LEAST_ADVICE_INTERVALS * this.#interval };
  }

  #recentAdvice(now: number): Advice | undefined {
    return now - this.#advisedAt < STEADY_INTERVALS * this.#interval ? this.#advice : undefined;
  }
}
