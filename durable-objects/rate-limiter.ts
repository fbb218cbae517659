import { DurableObject } from "cloudflare:workers";
import { type Charge, CounterStore } from "../src/counters/counter-store.ts";
import type { CounterApi } from "../src/counters/limiter.ts";
import type { Env } from "../src/env.ts";
import type { Decision } from "../src/plugin-api/index.ts";
import { Alarm } from "./alarm.ts";

/** A window can end later than any alarm can be set. */
const FURTHEST_ALARM = 30 * 86_400_000;

const withinReach = (time: number | undefined) => time && Math.min(time, Date.now() + FURTHEST_ALARM);

/** Holds one share of one limit's keys, and ceases to exist when they have all expired. */
export class RateLimiter extends DurableObject<Env> implements CounterApi {
  readonly #alarm = new Alarm(this.ctx.storage);
  #counters: CounterStore | undefined = new CounterStore(this.ctx.storage);

  async charge(charge: Charge): Promise<Decision> {
    this.#counters ??= new CounterStore(this.ctx.storage);
    const { decision, sweepAt } = this.#counters.charge(charge, Date.now());
    if (sweepAt !== undefined) await this.#alarm.keep(() => withinReach(sweepAt));
    return decision;
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring(
      () => this.#sweep(),
      () => withinReach(this.#counters?.nextSweepAt()),
    );
  }

  async #sweep(): Promise<void> {
    this.#counters?.deleteExpired(Date.now());
    if (this.#counters?.nextSweepAt() !== undefined) return;
    // Even empty tables are billed.
    this.#counters = undefined;
    await this.ctx.storage.deleteAll();
  }
}
