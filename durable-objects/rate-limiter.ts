import { DurableObject } from "cloudflare:workers";
import { CounterStore } from "../src/counters/counter-store.ts";
import {
  type Charge,
  type CounterApi,
  type Grant,
  type LeaseRequest,
  SLOT_LIFE,
  type Slot,
  type SlotRequest,
  type Verdict,
} from "../src/counters/terms.ts";
import type { Env } from "../src/env.ts";
import { sleep } from "../src/support/waiting.ts";
import { Alarm } from "./alarm.ts";

/** A window can end later than any alarm can be set. */
const FURTHEST_ALARM = 30 * 86_400_000;
/** A client's next request can arrive before another isolate has said that its last one ended. */
const SECOND_LOOK = 50;

const withinReach = (time: number | undefined) => time && Math.min(time, Date.now() + FURTHEST_ALARM);

/** Holds one share of one limit's keys, and ceases to exist when they have all expired. */
export class RateLimiter extends DurableObject<Env> implements CounterApi {
  readonly #alarm = new Alarm(this.ctx.storage);
  #counters: CounterStore | undefined = new CounterStore(this.ctx.storage);

  charge(charge: Charge): Promise<Verdict> {
    return this.#answer(...this.#open().charge(charge, Date.now()));
  }

  lease(request: LeaseRequest): Promise<Grant[]> {
    return this.#answer(...this.#open().lease(request, Date.now()));
  }

  async occupy(request: SlotRequest): Promise<number | undefined> {
    const look = () => this.#open().slots.occupy(request, Date.now());
    return this.#answer(look() ?? (await sleep(SECOND_LOOK).then(look)), Date.now() + SLOT_LIFE);
  }

  renew(slot: Slot): Promise<void> {
    return this.#answer(this.#open().slots.renew(slot, Date.now()), Date.now() + SLOT_LIFE);
  }

  vacate(slot: Slot): Promise<void> {
    return this.#answer(this.#open().slots.vacate(slot), Date.now() + SLOT_LIFE);
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring(
      () => this.#sweep(),
      () => withinReach(this.#counters?.nextSweepAt()),
    );
  }

  #open(): CounterStore {
    this.#counters ??= new CounterStore(this.ctx.storage);
    return this.#counters;
  }

  async #answer<Answer>(answer: Answer, sweepAt: number | undefined): Promise<Answer> {
    if (sweepAt !== undefined) await this.#alarm.keep(() => withinReach(sweepAt));
    return answer;
  }

  async #sweep(): Promise<void> {
    this.#counters?.deleteExpired(Date.now());
    if (this.#counters?.nextSweepAt() !== undefined) return;
    // Even empty tables are billed.
    this.#counters = undefined;
    await this.ctx.storage.deleteAll();
  }
}
