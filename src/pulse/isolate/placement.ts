import type { Advice } from "../contract.ts";

/**
 * A new isolate cannot know whether it is alone or one of thousands that started with it, so it asks a relay.
 * With this many in a region, 2,000 isolates that start in the same second are 125 for each.
 */
const RELAYS_FOR_NEWCOMERS = 16;
/** Time for another relay to be tried. */
const SECOND_CHANCE = 1500;
/** Should every relay be down, 2,000 isolates turn to the objects at 250 a second. */
const LEAVING_SPREAD = 8000;
const RETURN_AFTER = 30_000;

/** Whether an isolate calls the objects itself or through a relay, and through which. */
export class Placement {
  readonly #hasRelays: boolean;
  #lot = Math.random();
  #advised = 0;
  #isLarge = false;
  #advisedUntil = 0;
  #leaveAt = Number.POSITIVE_INFINITY;
  #returnAt = 0;

  constructor(hasRelays: boolean) {
    this.#hasRelays = hasRelays;
  }

  /** How many relays there are to choose among. 0 when the isolate is its own. */
  relaysAt(now: number): number {
    if (!this.#hasRelays || (now >= this.#leaveAt && now < this.#returnAt)) return 0;
    return now < this.#advisedUntil ? this.#advised : RELAYS_FOR_NEWCOMERS;
  }

  /** A fleet that has relays counts as large until one says otherwise. */
  isLargeAt(now: number): boolean {
    return now < this.#advisedUntil || !this.#hasRelays ? this.#isLarge : true;
  }

  /** An isolate that has become its own relay may still have a last beat to send. */
  choose(now: number): { relays: number; index: number } {
    const relays = this.relaysAt(now) || RELAYS_FOR_NEWCOMERS;
    return { relays, index: Math.floor(this.#lot * relays) };
  }

  follow({ relays, isLarge, lastsFor }: Advice, now: number): void {
    this.#isLarge = isLarge;
    this.#advised = relays;
    this.#advisedUntil = now + lastsFor;
  }

  relayAnswered(): void {
    this.#returnAt = 0;
  }

  relayFailed(now: number): void {
    this.#lot = Math.random();
    if (now < this.#returnAt) return;
    this.#leaveAt = now + SECOND_CHANCE + Math.random() * LEAVING_SPREAD;
    this.#returnAt = this.#leaveAt + RETURN_AFTER;
  }
}
