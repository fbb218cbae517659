/** How often an isolate with traffic syncs while the object has time to spare. */
export const SYNC_INTERVAL = 1000;
/** 200 booked calls a second. Unbooked ones, after a failure, can double that; an object is good for about 1,000. */
const BOOKING_GAP = 5;
const LONGEST_INTERVAL = 60_000;

/** Books each caller's next call, so that the interval grows with the number of isolates and the load does not. */
export class Bookings {
  #lastBooked = 0;

  /** Milliseconds until the caller's turn. */
  next(now: number): number {
    this.#lastBooked = Math.min(Math.max(this.#lastBooked + BOOKING_GAP, now + SYNC_INTERVAL), now + LONGEST_INTERVAL);
    return this.#lastBooked - now;
  }
}

/** A longer interval means that the object is busy, and then even a failure waits for its turn. */
export const allowsUnbookedCalls = (comeBackIn: number): boolean => comeBackIn <= SYNC_INTERVAL * 1.1;
