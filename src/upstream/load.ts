import { BodyWatch } from "./body-watch.ts";

/** Milliseconds in which a measured latency fades to a third, and for which a failure is held against a node. */
const MEMORY = 10_000;
/** Under light traffic `MEMORY` passes between any two requests, so a node that failed also sits out this many draws. */
const DRAWS_SAT_OUT = 4;
/** Outweighs any latency. */
const COST_OF_FAILURE = 1e12;
/** The runtime can drop a request without a word. Attempts that have been awaited for this long may be such ones. */
const LONGEST_SILENCE = 120_000;

/** Live figures for one node in this isolate. They outlive edits to the upstream. */
export class Load {
  /** Attempts whose reply has not ended. */
  inFlight = 0;
  readonly bodies = new BodyWatch();
  /** Attempts whose reply has not begun, and since when none has. */
  #awaited = 0;
  #silentSince = 0;
  /** Milliseconds to the reply's head, as a decaying average. */
  #latency = 0;
  #measuredAt = 0;
  #failuresInARow = 0;
  #failedAt = 0;
  #drawsSinceFailure = 0;

  beginWaiting(now: number): void {
    if (this.#awaited++ === 0) this.#silentSince = now;
  }

  endWaiting(): void {
    this.#awaited = Math.max(0, this.#awaited - 1);
  }

  succeeded(latency: number, now: number): void {
    const decay = this.#decay(now);
    this.#latency = this.#latency * decay + latency * (1 - decay);
    this.#measuredAt = now;
    this.#silentSince = now;
    this.#failuresInARow = 0;
  }

  /** A failure's latency is not measured: a refusal comes fast, and would make a dead node look like the best. */
  failed(now: number): void {
    this.#failuresInARow++;
    this.#failedAt = now;
    this.#drawsSinceFailure = 0;
  }

  /** An attempt was given up after `waited`, so the node is at least that slow. */
  abandoned(waited: number, now: number): void {
    this.#latency = Math.max(this.#latency * this.#decay(now), waited);
    this.#measuredAt = now;
  }

  /**
   * Enters the node in one of `ewma`'s draws, and gives what a request is expected to cost there. An unused node's
   * figures fade, so it is tried again in time. Silence counts as latency, so a hung node shows before its timeout.
   */
  draw(now: number): number {
    if (now - this.#silentSince > LONGEST_SILENCE) this.#awaited = 0;
    const silence = this.#awaited > 0 ? now - this.#silentSince : 0;
    const wait = Math.max(this.#latency * this.#decay(now), silence) * (this.#awaited + 1) + this.#awaited;
    const isSittingOut = this.#drawsSinceFailure++ < DRAWS_SAT_OUT || now - this.#failedAt < MEMORY;
    return isSittingOut ? this.#failuresInARow * COST_OF_FAILURE + wait : wait;
  }

  #decay(now: number): number {
    return Math.exp(-Math.max(0, now - this.#measuredAt) / MEMORY);
  }
}
