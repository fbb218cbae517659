import { nanoid } from "nanoid";
import type { Env } from "../env.ts";
import type { Decision, Limit } from "../plugin-api/index.ts";
import { BoundedMap } from "../support/bounded-map.ts";
import { digestOf } from "../support/digest.ts";
import { callObject } from "../support/object-calls.ts";
import type { Charge } from "./counter-store.ts";

/** What an isolate needs of a RateLimiter object. */
export interface CounterApi {
  charge(charge: Charge): Promise<Decision>;
}

/** Part of the stored format, like the digests: a change would move every key to an object that does not know it. */
const SHARDS = 64;
const DEADLINE = 3000;
const REFUSALS_KEPT = 20_000;

/** The object's answer was made at some moment between the call and its reply. */
interface Refusal {
  holdsUntil: number;
  endsBy: number;
}

/** Others can only use a quota up, so a refusal stays true for as long as it said. */
const refusals = new BoundedMap<string, Refusal>(REFUSALS_KEPT);

/** The isolate's side of one limit, whose keys are spread over objects of its own. */
export class Limiter {
  readonly #scope: string;

  /** Limiters with equal `identity` share their counters. */
  constructor(identity: string) {
    this.#scope = digestOf(identity);
  }

  /** Counts one request. Rejects when the store cannot be reached. */
  async charge(env: Env, presentedKey: string, limit: Limit): Promise<Decision> {
    // Keys can be long, and can be credentials or addresses, so only digests are kept.
    const key = digestOf(presentedKey);
    const refusalKey = `${this.#scope} ${key} ${"count" in limit ? limit.count : ""}`;
    const askedAt = Date.now();
    const known = refusals.get(refusalKey);
    if (known && askedAt < known.holdsUntil) return { allowed: false, remaining: 0, wait: known.endsBy - askedAt };
    refusals.delete(refusalKey);

    const name = `${this.#scope}/${Number.parseInt(key.slice(0, 2), 16) % SHARDS}`;
    const charge = { key, limit, ticket: nanoid(10) };
    const object = () => env.RATE_LIMITER.getByName(name) as unknown as CounterApi;
    const decision = await callObject(() => object().charge(charge), DEADLINE);
    if (!decision.allowed || (limit.kind === "fixed" && decision.remaining === 0))
      refusals.set(refusalKey, { holdsUntil: askedAt + decision.wait, endsBy: Date.now() + decision.wait });
    return decision;
  }
}
