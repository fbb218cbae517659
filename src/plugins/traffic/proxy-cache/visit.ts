import {
  describeError,
  discardBody,
  errorReply,
  LARGEST_HELD_BODY,
  logProblem,
  newHeaders,
  withDeadline,
} from "../../../plugin-api/helpers/index.ts";
import type { Exchange, OutgoingResponse } from "../../../plugin-api/index.ts";
import { capture } from "./capture.ts";
import type { Config } from "./config.ts";
import { flightFor, lead, type Outcome, outcomeOf } from "./flights.ts";
import { type Directives, isUnchanged, judge, lifetimeOf, varyOf } from "./freshness.ts";
import { type Found, type Index, type Place, readEntry, readIndex, variantOf, writeEntry } from "./store.ts";

/** In milliseconds. Past these, a request goes on without the cache, or without the call that it waited for. */
const CACHE_DEADLINE = 5000;
const LONGEST_WAIT = 30_000;
const MOST_WAITS = 4;
const CONDITIONS = ["if-none-match", "if-modified-since"];
const FAILURES = [500, 502, 503, 504];
/** Headers about one request or one caller. */
const NOT_REPLAYED = /^(?:set-cookie|age|x-request-id|x-apisix-upstream-status)$|ratelimit-remaining/;

export type CacheStatus = "HIT" | "MISS" | "EXPIRED" | "STALE" | "BYPASS";
export type Served = [reply: OutgoingResponse, status: CacheStatus];

interface Terms {
  place: Place;
  /** The client's Cache-Control, where that counts. */
  asked: Directives;
  mayStore: boolean;
  next(): Promise<OutgoingResponse>;
}

const drop = (found: Found | undefined): void => void found?.body?.cancel().catch(() => {});

/** One request's dealings with the cache. A cache that fails is treated as empty. */
export class Visit {
  readonly #config: Config;
  readonly #exchange: Exchange;
  readonly #terms: Terms;
  #index: Index | undefined;

  constructor(config: Config, exchange: Exchange, terms: Terms) {
    this.#config = config;
    this.#exchange = exchange;
    this.#terms = terms;
  }

  /** Answers from the cache if it can, waiting for another request's call before it makes its own. */
  async serve(): Promise<Served> {
    const { place, asked, mayStore } = this.#terms;
    const { signal } = this.#exchange;
    const deadline = Date.now() + LONGEST_WAIT;
    let storedUnder: string | undefined;
    for (let waits = 0; ; waits++) {
      const since = Date.now();
      const found = await this.#find();
      const status = found ? judge(found.entry, asked, Date.now()) : "MISS";
      if (found && status === "HIT") return [this.#replay(found), status];
      drop(found);
      if (asked.has("only-if-cached")) return [errorReply(504, "the reply is not in the cache"), status];

      const key = `${place.resource} ${variantOf(place, this.#index?.vary)}`;
      // The cache has not kept what it was given, so to wait again would only put the requests in a queue.
      if (key === storedUnder) return this.#fetch(status);
      const flight = flightFor(key, since, Date.now());
      if (!flight) return mayStore ? this.#lead(key, status) : this.#fetch(status);
      const outcome = waits < MOST_WAITS ? await outcomeOf(flight, deadline, signal) : undefined;
      if (outcome === "stored") storedUnder = key;
      if (outcome === "stored" || outcome === "abandoned") continue;
      return (outcome === "failed" && (await this.#standIn())) || this.#fetch(status);
    }
  }

  /** Asks the node whatever the cache holds, and stores its reply. */
  async refresh(): Promise<Served> {
    this.#index = await this.#tolerating(readIndex(this.#terms.place.resource));
    return [await this.#keep(await this.#terms.next(), () => {}), "BYPASS"];
  }

  /** Makes the call that others wait for. A 304 would be of no use to them, so the client's conditions are judged here. */
  async #lead(key: string, status: CacheStatus): Promise<Served> {
    const { method, headers } = this.#exchange;
    const conditions = headers.entries().filter(([name]) => CONDITIONS.includes(name));
    if (conditions.length === 0) return this.#fetch(status, lead(key));
    if (method === "POST") return this.#fetch(status);

    const land = lead(key);
    const landed = Promise.withResolvers<void>();
    for (const [name] of conditions) headers.delete(name);
    const served = await this.#fetch(status, (outcome) => landed.resolve(land(outcome)));
    for (const [name, value] of conditions) headers.set(name, value);

    const [reply] = served;
    if (reply.status !== 200 || !isUnchanged(headers, reply.headers)) return served;
    const { body } = reply;
    this.#exchange.waitUntil(landed.promise.then(() => discardBody({ body })));
    reply.status = 304;
    reply.body = null;
    return served;
  }

  async #fetch(status: CacheStatus, land: (outcome: Outcome) => void = () => {}): Promise<Served> {
    this.#exchange.signal.addEventListener("abort", () => land("abandoned"));
    try {
      const reply = await this.#terms.next();
      if (!FAILURES.includes(reply.status)) return [await this.#keep(reply, land), status];
      const stale = await this.#standIn();
      if (!stale)
        return [await this.#keep(reply, (outcome) => land(outcome === "stored" ? outcome : "failed")), status];
      land("failed");
      discardBody(reply);
      return stale;
    } catch (error) {
      land("abandoned");
      throw error;
    }
  }

  /** The stored reply, if `stale_if_error` lets it take a failure's place. */
  async #standIn(): Promise<Served | undefined> {
    const found = this.#config.stale_if_error > 0 ? await this.#find() : undefined;
    if (found && Date.now() < found.entry.keptUntil) return [this.#replay(found), "STALE"];
    drop(found);
    return undefined;
  }

  #find(): Promise<Found | undefined> {
    const { place } = this.#terms;
    const look = async () => {
      const index = await readIndex(place.resource);
      this.#index = index;
      if (!index) return undefined;
      // The reply to a GET can answer a HEAD, and never the other way round.
      const whole = place.method === "HEAD" ? await readEntry({ ...place, method: "GET" }, index) : undefined;
      if (whole && Date.now() < whole.entry.freshUntil) return whole;
      const own = await readEntry(place, index);
      if (own) drop(whole);
      return own ?? whole;
    };
    return this.#tolerating(look());
  }

  #replay({ entry, body }: Found): OutgoingResponse {
    const headers = newHeaders();
    for (const [name, value] of entry.headers) headers.append(name, value);
    headers.set("age", String(Math.max(0, Math.floor((Date.now() - entry.madeAt) / 1000))));
    const reply = { status: entry.status, headers, body, isFromUpstream: true };
    const { method, headers: request } = this.#exchange;
    if (entry.status === 200 && method !== "POST" && isUnchanged(request, headers)) reply.status = 304;
    if (reply.status === 304 || method === "HEAD") discardBody(reply);
    return reply;
  }

  /** Stores the reply if it may be, as it goes to the client. The body of any other is left untouched. */
  async #keep(reply: OutgoingResponse, land: (outcome: Outcome) => void): Promise<OutgoingResponse> {
    const { place, mayStore } = this.#terms;
    const lifetime = mayStore ? lifetimeOf(this.#config, reply, Date.now()) : undefined;
    const declared = place.method === "HEAD" ? null : reply.headers.get("content-length");
    const length = /^\d+$/.test(declared ?? "") ? Number(declared) : undefined;
    const limit = Math.min(this.#config.max_resp_body_size, LARGEST_HELD_BODY + 1);
    if (!lifetime || (length ?? 0) >= limit) {
      land("unstorable");
      return reply;
    }
    // Taken before other plugins change them for this caller.
    const headers = reply.headers.entries().filter(([name]) => !NOT_REPLAYED.test(name));
    const entry = { ...lifetime, status: reply.status, headers };
    const vary = varyOf(reply.headers);
    const onEnd = async (pieces: readonly Uint8Array[] | "too large" | "broken") => {
      if (typeof pieces === "string") return land(pieces === "broken" ? "abandoned" : "unstorable");
      const isStored = await this.#tolerating(writeEntry(place, this.#index, { entry, vary, pieces }).then(() => true));
      land(isStored ? "stored" : "unstorable");
    };
    const { body } = reply;
    if (body instanceof ReadableStream) reply.body = capture(this.#exchange, body, { limit, length, onEnd });
    else await onEnd(body === null ? [] : body.length < limit ? [body] : "too large");
    return reply;
  }

  #tolerating<Result>(work: Promise<Result>): Promise<Result | undefined> {
    return withDeadline(work, CACHE_DEADLINE).catch((error: unknown) => {
      logProblem("cache_failed", { route: this.#exchange.routeId, cause: describeError(error) });
      return undefined;
    });
  }
}
