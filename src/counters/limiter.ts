import { nanoid } from "nanoid";
import type { Env } from "../env.ts";
import type { Decision, Limit } from "../plugin-api/index.ts";
import { BoundedMap, remember } from "../support/bounded-map.ts";
import { digestOf } from "../support/digest.ts";
import { callObject } from "../support/object-calls.ts";
import type { Claimant } from "./demand.ts";
import { Lease, type Lender } from "./lease.ts";
import { holdSlot, type ObjectCaller, type Occupant } from "./slots.ts";
import { type CounterApi, lendable, SMALLEST_SLICE } from "./terms.ts";

/** Part of the stored format, like the digests: a change would move every key to an object that does not know it. */
const SHARDS = 64;
const DEADLINE = 3000;
const KEYS_KEPT = { refused: 20_000, watched: 5000, hot: 2000 };
const LONGEST_PLAIN_KEY = 200;

/** The object's answer was made at some moment between the call and its reply. */
interface Refusal {
  holdsUntil: number;
  endsBy: number;
}

/** Others can only use a quota up, so a refusal stays true for as long as it said. */
const refusals = new BoundedMap<string, Refusal>(KEYS_KEPT.refused);
/** Hot keys are kept apart, so that a flood of others does not push them out. */
const watched = new BoundedMap<string, Lease>(KEYS_KEPT.watched);
const hot = new BoundedMap<string, Lease>(KEYS_KEPT.hot);

interface NamedLease {
  key: string;
  limit: Limit;
  name: string;
  lease: Lease;
}

const sizeOf = (limit: Limit) => (limit.kind === "leaky" ? limit.burst : limit.count);
const paceOf = (limit: Limit) => (limit.kind === "leaky" ? limit.rate : limit.window);
const haveSameTerms = (one: Limit, other: Limit) => sizeOf(one) === sizeOf(other) && paceOf(one) === paceOf(other);

/** The isolate's side of one limit, whose keys are spread over objects of its own. */
export class Limiter {
  readonly #scope: string;
  #latest: NamedLease | undefined;

  /** Limiters with equal `identity` share their counters. */
  constructor(identity: string) {
    this.#scope = digestOf(identity);
  }

  /** Counts one request. Rejects when the store cannot be reached. */
  async charge(request: Claimant, key: string, limit: Limit): Promise<Decision> {
    if (lendable(limit) < 2 * SMALLEST_SLICE) return this.#ask(request.env, digestOf(key), limit);

    const { name, lease } = this.#leaseOf(key, limit);
    const now = Date.now();
    lease.demand.note(request, now);
    const leased = lease.spend(now);
    if (leased && !lease.needsSlice(now)) return leased;

    const digest = digestOf(key);
    const renewIfDue = () => {
      if (!lease.needsSlice(Date.now()) || this.#knownRefusal(digest, limit)) return;
      watched.delete(name);
      hot.delete(name);
      hot.set(name, lease);
      lease.renew(this.#lender(request.env, digest, limit), request.background);
    };
    renewIfDue();
    return leased ?? (await lease.awaitSlice(renewIfDue)) ?? this.#ask(request.env, digest, limit);
  }

  /** Takes one of the key's `most` slots until the request ends. Rejects when the store cannot be reached. */
  hold(request: Claimant & Occupant, key: string, most: number): Promise<number | undefined> {
    const digest = digestOf(key);
    const call: ObjectCaller = (send) => this.#call(request.env, digest, send);
    return holdSlot(call, request, `${this.#scope} ${digest}`, digest, most);
  }

  /** A digest would be most of a leased request's cost. The name holds the terms, so an edit leaves old slices behind. */
  #leaseOf(key: string, limit: Limit): NamedLease {
    const latest = this.#latest;
    if (latest?.key === key && haveSameTerms(latest.limit, limit)) return latest;
    const isLong = key.length > LONGEST_PLAIN_KEY;
    const name = `${this.#scope} ${sizeOf(limit)} ${paceOf(limit)} ${isLong ? `#${digestOf(key)}` : `=${key}`}`;
    const found = { key, limit, name, lease: hot.get(name) ?? remember(watched, name, () => new Lease()) };
    if (!isLong) this.#latest = found;
    return found;
  }

  async #ask(env: Env, key: string, limit: Limit): Promise<Decision> {
    const known = this.#knownRefusal(key, limit);
    if (known) return known;
    const askedAt = Date.now();
    const charge = { key, limit, ticket: nanoid(10) };
    const { holdsFor, ...decision } = await this.#call(env, key, (object) => object.charge(charge));
    if (!decision.allowed || (limit.kind === "fixed" && decision.remaining === 0)) {
      const holdsUntil = askedAt + Math.min(decision.wait, holdsFor ?? decision.wait);
      refusals.set(this.#refusalName(key, limit), { holdsUntil, endsBy: Date.now() + decision.wait });
    }
    return decision;
  }

  #lender(env: Env, key: string, limit: Limit): Lender {
    return (terms) => this.#call(env, key, (object) => object.lease({ ...terms, key, limit }));
  }

  #refusalName(key: string, limit: Limit): string {
    return `${this.#scope} ${key} ${"count" in limit ? limit.count : ""}`;
  }

  #knownRefusal(key: string, limit: Limit): Decision | undefined {
    const name = this.#refusalName(key, limit);
    const [known, now] = [refusals.get(name), Date.now()];
    if (known && now < known.holdsUntil) return { allowed: false, remaining: 0, wait: known.endsBy - now };
    refusals.delete(name);
    return undefined;
  }

  /** Keys can be long, and can be credentials or addresses, so only their digests leave the isolate. */
  #call<Answer>(env: Env, digest: string, send: (object: CounterApi) => Promise<Answer>): Promise<Answer> {
    const name = `${this.#scope}/${Number.parseInt(digest.slice(0, 2), 16) % SHARDS}`;
    return callObject(() => send(env.RATE_LIMITER.getByName(name) as unknown as CounterApi), DEADLINE);
  }
}
