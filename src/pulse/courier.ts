import type { Background } from "../env.ts";
import { sleep } from "../support/waiting.ts";

/** Background work gets 30 s past its request; a call must end within that. */
const BACKGROUND_ALLOWANCE = 20_000;
/** An invocation may make 1,000 calls to Cloudflare's own services on the free plan. */
const MOST_CALLS = 200;
/** A timer this late has gone with its request. */
const TIMER_LOST_AFTER = 1000;

export interface Errand {
  /** Infinity when there is nothing to send. */
  readonly dueAt: number;
  /** Whether it should be run even if no further request comes. */
  readonly hasNews: boolean;
  /** Never rejects. False when the call was given up, and may still hold a connection. */
  run(): Promise<boolean>;
}

/** The background work of one invocation. */
interface Trip {
  endsAt: number;
  calls: number;
  abandoned: number;
}

/** Runs errands as they fall due, in the background of the requests that come by and within each one's limits. */
export class Courier {
  readonly #errands: Iterable<Errand>;
  readonly #lanes: number;
  readonly #now: () => number;
  #timerAt = 0;

  /** A trip has `lanes` calls under way at most, and one more connection for a call that hangs. */
  constructor(errands: Iterable<Errand>, lanes: number, now: () => number) {
    this.#errands = errands;
    this.#lanes = lanes;
    this.#now = now;
  }

  dispatch(background: Background, now: number): void {
    const endsAt = now + BACKGROUND_ALLOWANCE;
    if (this.#mostOverdue(now) || this.#unattendedNewsAt(now) <= endsAt)
      background.waitUntil(this.#travel({ endsAt, calls: 0, abandoned: 0 }));
  }

  async #travel(trip: Trip): Promise<void> {
    for (;;) {
      await Promise.all(Array.from({ length: this.#lanes }, () => this.#work(trip)));
      const now = this.#now();
      const wakeAt = Math.max(this.#unattendedNewsAt(now), now);
      if (wakeAt > trip.endsAt || trip.calls >= MOST_CALLS || trip.abandoned > 1) return;
      this.#timerAt = wakeAt;
      await sleep(wakeAt - now);
      if (this.#timerAt === wakeAt) this.#timerAt = 0;
    }
  }

  async #work(trip: Trip): Promise<void> {
    for (let now = this.#now(); now <= trip.endsAt && trip.calls < MOST_CALLS; now = this.#now()) {
      const errand = this.#mostOverdue(now);
      if (!errand) return;
      trip.calls++;
      if (!(await errand.run()) && ++trip.abandoned > 1) return;
    }
  }

  #mostOverdue(now: number): Errand | undefined {
    let found: Errand | undefined;
    for (const errand of this.#errands) if (errand.dueAt <= (found?.dueAt ?? now)) found = errand;
    return found;
  }

  /** When the first news is due, or Infinity if there is none or an earlier timer will see to it. */
  #unattendedNewsAt(now: number): number {
    let first = Number.POSITIVE_INFINITY;
    for (const errand of this.#errands) if (errand.hasNews) first = Math.min(first, errand.dueAt);
    return this.#timerAt <= first && now < this.#timerAt + TIMER_LOST_AFTER ? Number.POSITIVE_INFINITY : first;
  }
}
