import type { Background } from "../env.ts";
import type { Decision } from "../plugin-api/index.ts";
import { sleep } from "../support/waiting.ts";
import { Demand } from "./demand.ts";
import { Holding } from "./holding.ts";
import { type Grant, type LeaseRequest, SLICE_LIFE } from "./terms.ts";

export type Lender = (request: Omit<LeaseRequest, "key" | "limit">) => Promise<Grant[]>;

/** The pause after a request for a slice that brought none. */
const PAUSE = 1000;
/** Spread over this long, the calls of 2,000 isolates are few enough for one object. */
const OVERLOAD_PAUSE = 6000;
/** A request waits this long for a slice that is on its way. It polls, as it cannot await another request's call. */
const PATIENCE = 1000;
const POLL = 4;
/** A call whose request was cut off never settles, so it is taken for lost after this long. */
const CALL_LOST = 15_000;
const RETURN_ATTEMPTS = 3;

/** One isolate's dealings in slices of one key's quota. */
export class Lease {
  readonly demand = new Demand();
  #holding: Holding | undefined;
  #calls = 0;
  #callingUntil = 0;
  #pausedUntil = 0;
  /** False while slices are denied, or are so small that they are spent before the next can come. */
  #isWorthWaiting = true;
  #overload: unknown;

  spend(now: number): Decision | undefined {
    return this.#holding?.spend(now);
  }

  needsSlice(now: number): boolean {
    if (now < this.#callingUntil || now < this.#pausedUntil) return false;
    return this.#holding ? this.#holding.isDue(now) && now < this.demand.concurrentUntil : this.demand.isHot(now);
  }

  /** Asks in the background. The request that asked last stays on, to give back what is not used. */
  renew(lender: Lender, background: Background): void {
    this.#holding ??= new Holding();
    const [holding, call] = [this.#holding, ++this.#calls];
    background.waitUntil(this.#ask(lender, holding).then(() => this.#keep(lender, holding, call)));
  }

  /** For a request that found nothing to spend. Undefined when it has to ask the object itself. */
  async awaitSlice(renewIfDue: () => void): Promise<Decision | undefined> {
    const deadline = Date.now() + PATIENCE;
    for (let now = Date.now(); now < deadline && this.#isSliceComing(now); now = Date.now()) {
      await sleep(POLL);
      const decision = this.spend(Date.now());
      renewIfDue();
      if (decision) return decision;
    }
    // A call for each request of a hot key would keep an overloaded object from ever recovering.
    if (this.#overload && Date.now() < Math.max(this.#pausedUntil, this.#callingUntil)) throw this.#overload;
    return undefined;
  }

  #isSliceComing(now: number): boolean {
    return (now < this.#callingUntil && this.#isWorthWaiting) || this.#holding?.isBetweenWindows(now) === true;
  }

  async #ask(lender: Lender, holding: Holding): Promise<void> {
    const askedAt = Date.now();
    const report = holding.report(askedAt);
    this.#callingUntil = askedAt + CALL_LOST;
    const rate = Math.max(1, this.demand.takeRate(askedAt));
    let grants: Grant[] = [];
    try {
      grants = await lender({ ...report, rate });
      holding.accept(grants, report, askedAt, Date.now());
      this.#overload = undefined;
    } catch (error) {
      // Requests go on to ask for themselves, and report the fault. An object of an earlier release ends up here too.
      this.#overload = Object(error).overloaded ? error : undefined;
    }
    const now = Date.now();
    this.#callingUntil = 0;
    this.#isWorthWaiting = grants.length > 0 && holding.unspent >= (rate * (now - askedAt)) / 1000;
    if (grants.length === 0) this.#pausedUntil = now + PAUSE + (this.#overload ? Math.random() * OVERLOAD_PAUSE : 0);
  }

  async #keep(lender: Lender, holding: Holding, call: number): Promise<void> {
    const lapsesAt = Date.now() + SLICE_LIFE - PAUSE;
    const timeLeft = () => Math.min(this.demand.concurrentUntil, lapsesAt) - Date.now();
    while (call === this.#calls && timeLeft() > 0) await sleep(timeLeft());
    if (call !== this.#calls) return;

    this.#holding = undefined;
    for (let attempt = 1; attempt <= RETURN_ATTEMPTS; attempt++) {
      if (await lender({ ...holding.report(Date.now()), rate: 0 }).catch(() => undefined)) return;
      await sleep(PAUSE * attempt * (1 + Math.random()));
    }
  }
}
