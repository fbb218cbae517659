import type { Background } from "../env.ts";
import { withDeadline } from "../support/waiting.ts";
import { ranksAbove, type Urgency } from "./contract.ts";
import { Courier, type Errand } from "./courier.ts";

export const CALL_DEADLINE = 3000;
const FIRST_BACKOFF = 1000;
const AWAITED_GAP = 100;
/** News must go while the request that brought it may still work in the background. */
const LONGEST_NEWS_DELAY = 15_000;
const NEVER = Number.NEGATIVE_INFINITY;

/** What a call has learnt about the next. */
export interface Turn {
  /** Milliseconds. */
  wait: number;
  /** The object has no room for a call out of turn. */
  isCrowded: boolean;
}

/** Health expects to hear of the retries that follow a failure within the two gaps together. */
export const FAILURE_GAP = { isolate: 500, relay: 250 };

export interface LinePorts {
  now(): number;
  interval: number;
  /** Between two calls that a failure has brought forward. */
  failureGap: number;
  longestBackoff: number;
  /** A call that fails is made again, with nothing further to send. */
  isRepeatable?: boolean | undefined;
  call(): Promise<Turn>;
  onFailure(error: unknown): void;
}

/** When one object is called. Times, not promises, say what is under way: a request can end mid-call. */
export class Line implements Errand {
  dueAt = Number.POSITIVE_INFINITY;
  hasNews = false;
  turn: Turn;
  readonly #ports: LinePorts;
  readonly #courier: Courier;
  #urgency: Urgency | undefined;
  #turnAt = 0;
  #startedAt = NEVER;
  #endedAt = NEVER;
  #hurriedAt = NEVER;
  #isOpen = false;
  #failures = 0;

  constructor(ports: LinePorts) {
    this.#ports = ports;
    this.#courier = new Courier([this], 1, ports.now);
    this.turn = { wait: ports.interval, isCrowded: false };
  }

  isUnderWay(now: number): boolean {
    return this.#isOpen && now < this.#startedAt + CALL_DEADLINE;
  }

  /** Whether a call has been under way for this long. */
  isSlow(now: number, patience: number): boolean {
    return this.isUnderWay(now) && now >= this.#startedAt + patience;
  }

  /** Notes that there is something to send. A courier must then be dispatched. */
  raise(urgency: Urgency): void {
    if (urgency === this.#urgency || !ranksAbove(urgency, this.#urgency)) return;
    this.#urgency = urgency;
    this.#plan();
  }

  send(urgency: Urgency, background: Background, now: number): void {
    this.raise(urgency);
    this.#courier.dispatch(background, now);
  }

  /** Has a call made for someone who waits. False when none can begin before `until`. */
  hurry(background: Background, now: number, until: number): boolean {
    if (this.isUnderWay(now)) return true;
    this.send("awaited", background, now);
    return this.isUnderWay(now) || this.dueAt < until;
  }

  /** Counts an answer that came another way as this line's turn. */
  skipTurn(now: number): void {
    this.#endedAt = now;
    this.#turnAt = Math.max(this.#turnAt, now + this.#ports.interval);
    this.#plan();
  }

  async run(): Promise<boolean> {
    const { now, call, onFailure, longestBackoff, isRepeatable } = this.#ports;
    const startedAt = now();
    if (this.#urgency && ranksAbove(this.#urgency, "soon")) this.#hurriedAt = startedAt;
    this.#startedAt = startedAt;
    this.#isOpen = true;
    this.#urgency = undefined;
    this.#plan();
    try {
      this.turn = await withDeadline(call(), CALL_DEADLINE);
      this.#failures = 0;
      this.#turnAt = now() + this.turn.wait;
    } catch (error) {
      onFailure(error);
      if (isRepeatable) this.raise("soon");
      const backoff = Math.min(FIRST_BACKOFF * 2 ** this.#failures++, longestBackoff);
      // Never sooner than the object last asked for, or a large fleet would call a failing object more than a sound one.
      this.#turnAt = now() + Math.max(backoff * (1 + Math.random() / 2), this.turn.wait);
    }
    this.#isOpen = false;
    this.#endedAt = now();
    this.#plan();
    return this.#endedAt < startedAt + CALL_DEADLINE;
  }

  #plan(): void {
    const urgency = this.#urgency;
    this.hasNews = urgency !== undefined && urgency !== "whenever";
    if (urgency === undefined) this.dueAt = Number.POSITIVE_INFINITY;
    else if (this.#isOpen) this.dueAt = this.#startedAt + CALL_DEADLINE;
    else if (this.#failures > 0 || this.turn.isCrowded) this.dueAt = this.#turnAt;
    else this.dueAt = Math.min(this.#turnAt, this.#outOfTurnAt(urgency));
  }

  #outOfTurnAt(urgency: Urgency): number {
    const failureAt = this.#hurriedAt + this.#ports.failureGap;
    if (urgency === "node-out") return 0;
    if (urgency === "awaited") return Math.min(this.#startedAt + AWAITED_GAP, failureAt);
    if (urgency === "failure") return failureAt;
    return urgency === "soon" ? this.#endedAt + LONGEST_NEWS_DELAY : Number.POSITIVE_INFINITY;
  }
}
