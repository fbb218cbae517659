import type { Delta } from "../../config/snapshot.ts";
import type { Version } from "../../config/version.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { Booking, type Feed, type Station } from "../feed.ts";
import type { Turn } from "../line.ts";
import { Meter } from "../meter.ts";
import { askStore } from "./store-client.ts";

/** Each can need a large answer. */
const VERSIONS_PER_CALL = 8;
const STEPS_KEPT = 256;
/** Characters. The largest configuration fits. */
const SIZE_KEPT = 24 * 1024 * 1024;
/** Each reply is a copy in memory until it has gone, so a large change reaches a relay's isolates by turns. */
const SIZE_SENT_PER_SECOND = 32 * 1024 * 1024;
/** A store that runs 0.1.0 cannot book its callers or count them, so they call as if they were 2,000. */
const RELEASED_STORE_WAIT = { relay: 1000, isolate: 16_000 };

export interface ConfigParcel {
  /** Undefined in an isolate that has no copy. */
  held: Version | undefined;
  /** Milliseconds. An older word from the store is worth a call. */
  maxAge: number;
}

export interface ConfigAnswer {
  /** Deltas or a snapshot's text, to adopt in this order. */
  updates: (Delta | string)[];
  /** How long before the parcel came the store had nothing newer. */
  age: number;
}

/** What the store said would bring one version up to a later one. */
interface Step {
  update: Delta | string;
  to: Version;
  size: number;
}

const keyOf = (version: Version | undefined) =>
  version ? `${version.identity} ${version.revision} ${version.mark}` : "none";

/**
 * Asks the store what has changed, and answers isolates from memory. The store itself sees every version that they
 * hold, once, because only it can tell one that is not from its own past.
 */
export class ConfigFeed implements Feed<ConfigParcel, ConfigAnswer> {
  readonly #station: Station;
  readonly #booking = new Booking();
  readonly #steps = new Map<string, Step>();
  readonly #wanted = new Map<string, Version | undefined>();
  readonly #sent = new Meter(1000, 1);
  /** The versions that needed no update at `#saidAt`. */
  #current = new Set<string>();
  #saidAt = 0;

  constructor(station: Station) {
    this.#station = station;
  }

  add({ held }: ConfigParcel): void {
    const { reached } = this.#follow(held);
    this.#wanted.set(keyOf(reached), reached);
  }

  async call(): Promise<Turn> {
    const station = this.#station;
    const askedAt = station.now();
    const held = [...this.#wanted.values()].slice(-VERSIONS_PER_CALL);
    this.#wanted.clear();
    const interval = station.isShared ? undefined : this.#booking.recent(askedAt);
    const answer = await askStore(station.env, { held, load: station.takeLoad(), interval });
    const { version, changes, snapshot, advice, comeBackIn = 0 } = answer;
    // A call that was given up can still be answered, after a later one.
    if (askedAt >= this.#saidAt) {
      this.#saidAt = askedAt;
      const head = keyOf(version);
      if (!this.#current.has(head)) this.#current = new Set([head]);
      // An isolate needs no step twice.
      if (!station.isShared) this.#steps.clear();
      for (const [index, change] of changes.entries()) {
        if (change === "same") this.#current.add(keyOf(held[index]));
        else this.#keep(held[index], change === "behind" ? (snapshot as string) : change, version);
      }
    }
    if (!advice) {
      const wait = RELEASED_STORE_WAIT[station.isShared ? "relay" : "isolate"];
      return { wait: Math.max(wait, station.interval), isCrowded: true };
    }
    station.hear(advice);
    return this.#booking.take(comeBackIn, station);
  }

  answer({ held }: ConfigParcel, askedAt: number): ConfigAnswer | undefined {
    const { steps, reached } = this.#follow(held);
    if (!this.#current.has(keyOf(reached))) return undefined;
    if (steps.length > 0) {
      const now = this.#station.now();
      if (this.#sent.peak(now) > SIZE_SENT_PER_SECOND) return undefined;
      for (const { size } of steps) this.#sent.add(size, now);
    }
    return { updates: steps.map(({ update }) => update), age: Math.max(askedAt - this.#saidAt, 0) };
  }

  lacks({ held, maxAge }: ConfigParcel, askedAt: number): boolean {
    return this.#saidAt < askedAt - maxAge || !this.#current.has(keyOf(this.#follow(held).reached));
  }

  onFailure(error: unknown): void {
    logProblem("config_refresh_failed", { cause: describeError(error) });
  }

  #follow(held: Version | undefined): { steps: Step[]; reached: Version | undefined } {
    let steps: Step[] = [];
    let reached = held;
    // Bounded, since a restored store can give a version twice.
    for (let left = STEPS_KEPT; left > 0 && !this.#current.has(keyOf(reached)); left--) {
      const step = this.#steps.get(keyOf(reached));
      if (!step) break;
      if (typeof step.update === "string") steps = [];
      steps.push(step);
      reached = step.to;
    }
    return { steps, reached };
  }

  #keep(from: Version | undefined, update: Delta | string, to: Version): void {
    const size = this.#station.isShared ? (typeof update === "string" ? update : JSON.stringify(update)).length : 0;
    this.#steps.delete(keyOf(from));
    let total = [...this.#steps.values()].reduce((sum, step) => sum + step.size, size);
    for (const [key, oldest] of this.#steps) {
      if (total <= SIZE_KEPT && this.#steps.size < STEPS_KEPT) break;
      this.#steps.delete(key);
      total -= oldest.size;
    }
    this.#steps.set(keyOf(from), { update, to, size });
  }
}
