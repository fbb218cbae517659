import { GatewayError } from "../http/gateway-error.ts";
import { describeError } from "../support/log.ts";
import { type CallControl, ClientsPauseError, TransportError } from "./contract.ts";

/** nginx's status for a request that the client gave up. */
export const CLIENT_LEFT = 499;
export const clientLeft = () => new GatewayError(CLIENT_LEFT, "the client closed the request");
/** No server gives up on a client that has kept it waiting for less. */
const NOTABLE_PAUSE = 250;
/** Listening to the client's signal costs a twentieth of a quick request, which the runtime cancels by itself anyway. */
const LISTEN_AFTER = 100;
const NEVER = Number.POSITIVE_INFINITY;

/** What the runtime refuses to send says nothing about the node, and must not count against it. */
function blame(error: unknown, unsent: boolean): Error {
  if (error instanceof TransportError || error instanceof GatewayError) return error;
  const cause = describeError(error);
  if (/too many subrequests/i.test(cause))
    return new GatewayError(503, "the request needs more calls than the platform allows", cause);
  if (error instanceof TypeError && /invalid (?:url|http method|header)|cannot load/i.test(cause)) {
    return new GatewayError(400, "the request cannot be forwarded", cause);
  }
  return new TransportError("connection", cause, unsent);
}

/** One call's lifetime: its timer, the caller's signal, and the release of its connection. */
export class Call {
  /** Set while the node certainly has nothing of the request. */
  unsent = false;
  /** Milliseconds for which the reply's body has lain unread. */
  waitedForClient = 0;
  /** Gaps in the body are timed at least while the client still waits for the response to begin. */
  timesGaps = true;
  /** Hears of the end as well as the caller does, and so needs the body to be watched. */
  follower: CallControl["onEnd"];
  readonly #control: CallControl;
  readonly #drop: () => void;
  readonly #letGoOfMemory: (() => void) | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #timerAt = NEVER;
  #deadline = NEVER;
  #expected = "";
  #allowed = 0;
  #failure: Error | undefined;
  #interrupt: ((failure: Error) => void) | undefined;
  #ended = false;
  #isListening = false;

  /** `drop` closes the connection of a call that ends early. */
  constructor(control: CallControl, drop: () => void) {
    this.#control = control;
    this.#drop = drop;
    this.#letGoOfMemory = control.memory?.isCounted ? control.memory.keep() : undefined;
    if (!control.mayListenLate || control.signal?.aborted) this.listen();
  }

  get hasEnded(): boolean {
    return this.#ended;
  }

  readonly cancel = (): void => {
    if (!this.#ended) this.fail(clientLeft());
  };

  /** From now on, the call ends when the caller's signal aborts. */
  listen(): void {
    if (this.#isListening || this.#ended) return;
    this.#isListening = true;
    const { signal } = this.#control;
    if (signal?.aborted) this.cancel();
    else signal?.addEventListener("abort", this.cancel);
  }

  /** Fails the call unless something else is expected, or nothing, in time. */
  expectWithin(milliseconds: number, what: string): void {
    this.#expected = what;
    this.#allowed = milliseconds;
    this.#deadline = Date.now() + milliseconds;
    // Timers are dear, so one that is due sooner is left to fire and look again.
    if (this.#deadline < this.#timerAt && !this.#ended) this.#setTimer(milliseconds);
  }

  expectNothing(): void {
    this.#deadline = NEVER;
  }

  /** Awaits one step, and rejects as soon as the call fails, whether or not the step notices. */
  step<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#interrupt = reject;
      if (this.#failure) reject(this.#failure);
      work.then(resolve, (error: unknown) => reject(this.fail(error)));
    });
  }

  /** Ends the call, and gives the first thing that went wrong with it. */
  fail(error: unknown): Error {
    this.#failure ??= this.#explain(blame(error, this.unsent));
    if (!this.#ended) {
      this.finish();
      this.#drop();
    }
    this.#interrupt?.(this.#failure);
    return this.#failure;
  }

  finish(): void {
    if (this.#ended) return;
    this.#ended = true;
    clearTimeout(this.#timer);
    // The runtime holds a signal's listeners until a full collection, and this one holds the whole request.
    if (this.#isListening) this.#control.signal?.removeEventListener("abort", this.cancel);
    this.#letGoOfMemory?.();
    this.#control.onEnd?.(this.#failure);
    this.follower?.(this.#failure);
  }

  #explain(failure: Error): Error {
    const isBreak = failure instanceof TransportError && failure.kind === "connection";
    return isBreak && this.waitedForClient >= NOTABLE_PAUSE ? new ClientsPauseError(failure.message) : failure;
  }

  #setTimer(milliseconds: number): void {
    const delay = this.#isListening ? milliseconds : Math.min(milliseconds, LISTEN_AFTER);
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timerAt = this.#deadline - milliseconds + delay;
    this.#timer = setTimeout(() => this.#onTimer(), delay);
  }

  #onTimer(): void {
    const isDue = this.#deadline <= this.#timerAt;
    this.#timerAt = NEVER;
    this.listen();
    if (this.#ended) return;
    if (isDue) this.fail(new TransportError("timeout", `no ${this.#expected} within ${this.#allowed} ms`, this.unsent));
    else if (this.#deadline !== NEVER) this.#setTimer(Math.max(0, this.#deadline - Date.now()));
  }
}
