import type { Background, Env } from "../env.ts";

/** The request that is being counted. */
export interface Claimant {
  readonly env: Env;
  readonly background: Background;
  /** Undefined until its client may have been answered. */
  readonly reply: unknown;
}

/** A key is hot once this many of its requests have come within a second. */
const HOT = 8;
const CONCURRENT_FOR = 2000;
/** One overlap is proof enough for this long, so most requests of a hot key are not looked at. */
const LOOK_AGAIN = 250;
const SHORTEST_SAMPLE = 100;

/**
 * What one isolate has seen of one key's requests. Speed alone never makes a key worth a lease: two of its requests must
 * have been under way at once, which a client that sends one at a time cannot bring about, wherever it sends them.
 */
export class Demand {
  /** Until then the key counts as having requests side by side. */
  concurrentUntil = 0;
  #since = 0;
  #requests = 0;
  /** Weak, since a request can hold a large body. */
  #latest: WeakRef<Claimant> | undefined;

  note(claimant: Claimant, now: number): void {
    if (this.#requests++ < HOT && now - this.#since > 1000) [this.#since, this.#requests] = [now, 1];
    if (this.concurrentUntil - now > CONCURRENT_FOR - LOOK_AGAIN) return;
    const latest = this.#latest?.deref();
    const overlaps = latest !== undefined && latest !== claimant && latest.reply === undefined;
    this.#latest = overlaps ? undefined : new WeakRef(claimant);
    if (!overlaps) return;
    if (now >= this.concurrentUntil && now - this.#since > 1000) [this.#since, this.#requests] = [now, 1];
    this.concurrentUntil = now + CONCURRENT_FOR;
  }

  isHot(now: number): boolean {
    return this.#requests >= HOT && now < this.concurrentUntil;
  }

  /** Requests a second since this was last asked. */
  takeRate(now: number): number {
    const rate = (this.#requests * 1000) / Math.max(SHORTEST_SAMPLE, now - this.#since);
    [this.#since, this.#requests] = [now, 0];
    return rate;
  }
}
