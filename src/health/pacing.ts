/** How often an isolate with traffic syncs while the object has time to spare. */
const SYNC_INTERVAL = 1000;
/** 125 booked calls a second. New isolates, failures and restarts can treble that; an object is good for about 1,000. */
const BOOKING_GAP = 8;
export const LONGEST_INTERVAL = 60_000;
/** A large fleet never leaves the object alone for this long. */
const SILENCE = 500;
/** Below 1, so that the interval of a fleet that has shrunk falls again. */
const RELEARNT_SHARE = 0.9;

/** Books each caller's next call, so that the interval grows with the number of isolates and the load does not. */
export class Bookings {
  readonly #gap: number;
  #lastBooked = 0;
  #lastCallAt = Number.NEGATIVE_INFINITY;
  #relearnUntil = 0;

  constructor(gap = BOOKING_GAP) {
    this.#gap = gap;
  }

  /** Milliseconds until the caller's turn. */
  next(now: number, callersInterval = 0): number {
    // After a restart or an outage the bookings look free, and only the callers know how large the fleet is.
    if (now - this.#lastCallAt > SILENCE) this.#relearnUntil = now + SILENCE;
    this.#lastCallAt = now;
    const least = Math.max(SYNC_INTERVAL, now < this.#relearnUntil ? Math.floor(callersInterval * RELEARNT_SHARE) : 0);
    this.#lastBooked = Math.min(Math.max(this.#lastBooked + this.#gap, now + least), now + LONGEST_INTERVAL);
    return this.#lastBooked - now;
  }
}

/** A longer interval means that the object is busy, and then even a failure waits for its turn. */
export const allowsUnbookedCalls = (comeBackIn: number): boolean => comeBackIn <= SYNC_INTERVAL * 1.1;
