import { allowsUnbookedCalls, SYNC_INTERVAL } from "../pacing.ts";
import type { Urgency } from "./view.ts";

export const SYNC_DEADLINE = 3000;
/** The most that a request waits for a first view. */
const VIEW_PATIENCE = 250;
const FAILURE_GAP = 500;
const LONGEST_BACKOFF = 16_000;
const RANK: Record<Urgency, number> = { whenever: 0, soon: 1, failure: 2, "node-out": 3 };

/** When an isolate calls a health object. Times, not promises, say what is under way: a request can end mid-call. */
export class SyncTiming {
  #bookedAt = 0;
  #startedAt = Number.NEGATIVE_INFINITY;
  #underWay = false;
  #mayCallUnbooked = true;
  #lastUnbookedAt = Number.NEGATIVE_INFINITY;
  #failures = 0;
  #interval: number | undefined;
  #urgency: Urgency = "whenever";

  /** Whether a call should be made even if no further request comes. */
  get hasNews(): boolean {
    return this.#urgency !== "whenever";
  }

  /** What the object last asked for, unless that was long ago. */
  get interval(): number | undefined {
    return this.#interval;
  }

  raise(urgency: Urgency): void {
    if (RANK[urgency] > RANK[this.#urgency]) this.#urgency = urgency;
  }

  isUnderWay(now: number): boolean {
    return this.#underWay && now < this.#startedAt + SYNC_DEADLINE;
  }

  /** A request without a view waits only for a call that has just begun, to an object that was answering. */
  isWorthWaiting(now: number): boolean {
    return this.#underWay && this.#failures === 0 && now < this.#startedAt + VIEW_PATIENCE;
  }

  dueAt(): number {
    if (!this.#mayCallUnbooked || RANK[this.#urgency] < RANK.failure) return this.#bookedAt;
    return this.#urgency === "node-out" ? 0 : Math.min(this.#bookedAt, this.#lastUnbookedAt + FAILURE_GAP);
  }

  begin(now: number): void {
    if (RANK[this.#urgency] >= RANK.failure) this.#lastUnbookedAt = now;
    if (now > this.#bookedAt + LONGEST_BACKOFF) this.#interval = undefined;
    this.#startedAt = now;
    this.#underWay = true;
    this.#urgency = "whenever";
  }

  succeed(comeBackIn: number, now: number): void {
    this.#underWay = false;
    this.#failures = 0;
    this.#interval = comeBackIn;
    this.#bookedAt = now + comeBackIn;
    this.#mayCallUnbooked = allowsUnbookedCalls(comeBackIn);
  }

  /** `jitter` is from 0 to 1, and keeps the fleet from returning all at once. */
  fail(now: number, jitter: number): void {
    this.#underWay = false;
    this.#mayCallUnbooked = false;
    const backoff = Math.min(SYNC_INTERVAL * 2 ** this.#failures++, LONGEST_BACKOFF);
    // Never sooner than the object last asked for, or a large fleet would call a failing object more than a sound one.
    this.#bookedAt = now + Math.max(backoff * (1 + jitter / 2), this.#interval ?? 0);
  }
}
