import type { Watch } from "../transport/contract.ts";

/** A node is on trial for this many replies: its first, and those after one has broken off. */
const TRIAL = 8;
/** Of the rest, one is watched at least this often, in milliseconds and in replies. */
const SAMPLE_GAP = 500;
const SAMPLE_EVERY = 64;

/** Chooses which of one node's reply bodies health sees the end of. Watching a large one halves its speed or worse. */
export class BodyWatch {
  #trial = TRIAL;
  #unwatched = 0;
  #sampledAt = 0;

  next(isSuspect: boolean, now: number): Watch {
    if (isSuspect || this.#trial > 0) {
      this.#trial = Math.max(0, this.#trial - 1);
      return "progress";
    }
    if (++this.#unwatched < SAMPLE_EVERY && now - this.#sampledAt < SAMPLE_GAP) return "nothing";
    this.#unwatched = 0;
    this.#sampledAt = now;
    return "end";
  }

  /** A body's end alone cannot tell a sick node from one that gave up on a slow client, but its progress can. */
  broke(): void {
    this.#trial = TRIAL;
  }
}
