import type { Env } from "../env.ts";
import { allowsUnbookedCalls } from "../health/pacing.ts";
import type { Advice, Load, Notice } from "./contract.ts";
import type { Turn } from "./line.ts";

/** Where feeds run: in a Relay object, or in an isolate that is its own relay. */
export interface Station {
  readonly env: Env;
  readonly interval: number;
  /** True in a Relay object. There are few of those, so no object books their calls. */
  readonly isShared: boolean;
  now(): number;
  takeLoad(): Load;
  hear(advice: Advice): void;
}

/** The relay's work for one object: it merges what goes up, and keeps what came down. */
export interface Feed<Up = unknown, Down = unknown> {
  add(body: Up): void;
  /** Hands over all that was added, once. If the call fails it is lost, which is better than counted twice. */
  call(): Promise<Turn>;
  /** The object can tell a repeat, so the feed keeps what a failed call carried, and is called again. */
  readonly isRepeatable?: boolean;
  /** The latest answer, where it is the same for everyone. A relay gives it to all its isolates when it changes. */
  readonly notice?: Notice | undefined;
  /** The answer for one caller, where each needs its own. */
  answer?(body: Up, askedAt: number): Down | undefined;
  /** Whether that answer is missing, or too old. */
  lacks?(body: Up, askedAt: number): boolean;
  onFailure(error: unknown): void;
}

/** A booking that was missed by this much says nothing of the fleet now. */
const BOOKING_LIFE = 16_000;

/** The turn that an object last booked for an isolate. */
export class Booking {
  #comeBackIn = 0;
  #until = 0;

  /** An object that has restarted learns the size of the fleet from this. */
  recent(now: number): number {
    return now < this.#until ? this.#comeBackIn : 0;
  }

  take(comeBackIn: number, { interval, isShared, now }: Station): Turn {
    if (isShared) return { wait: interval, isCrowded: false };
    const isCrowded = !allowsUnbookedCalls(comeBackIn);
    const wait = isCrowded || interval >= 1000 ? Math.max(comeBackIn, interval) : interval;
    this.#comeBackIn = comeBackIn;
    this.#until = now() + wait + BOOKING_LIFE;
    return { wait, isCrowded };
  }
}
