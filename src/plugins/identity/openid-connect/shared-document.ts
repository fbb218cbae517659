import { describeError, logProblem, waitWhile } from "../../../plugin-api/helpers/index.ts";
import { type Exchange, GatewayError } from "../../../plugin-api/index.ts";
import { providerDown } from "./provider-calls.ts";

/** However many requests ask, an isolate fetches a document no more often than this. */
const FETCH_GAP = 1000;
/** From this share of its lifetime on, a document is renewed in the background. */
const EARLY_RENEWAL = 0.75;

export interface Fetched<Value> {
  value: Value;
  /** When the call that brought it began. */
  askedAt: number;
}

/**
 * Something that a provider publishes, held for all of an isolate's requests. One request at a time fetches it.
 * The others watch for the result, as they may not await another request's promise.
 */
export class SharedDocument<Value> {
  readonly #load: (exchange: Exchange) => Promise<Value>;
  readonly #timeout: number;
  #held: Fetched<Value> | undefined;
  /** Set while the last fetch stands as failed. */
  #failure: string | undefined;
  #fetchingUntil = 0;
  #nextFetchAt = 0;

  constructor(timeout: number, load: (exchange: Exchange) => Promise<Value>) {
    this.#timeout = timeout;
    this.#load = load;
  }

  /** An outdated copy serves for as long as the provider cannot replace it. */
  async get(exchange: Exchange, lifetime: number): Promise<Value> {
    const now = Date.now();
    const held = this.#held;
    if (!held) return (await this.askedSince(exchange, 0)).value;
    const age = now - held.askedAt;
    if (age > Math.max(lifetime, FETCH_GAP) && this.#failure === undefined)
      return (await this.askedSince(exchange, held.askedAt + 1).catch(() => held)).value;
    if (age > lifetime * EARLY_RENEWAL) this.#fetchIfAllowed(exchange);
    return held.value;
  }

  /** A copy that was asked for at `time` or later. It waits for its turn to fetch, or for another request's fetch. */
  async askedSince(exchange: Exchange, time: number): Promise<Fetched<Value>> {
    const deadline = Date.now() + 2 * (this.#timeout + FETCH_GAP);
    const fresh = () => (this.#held && this.#held.askedAt >= time ? this.#held : undefined);
    await waitWhile(() => {
      if (fresh() || Date.now() > deadline) return false;
      this.#fetchIfAllowed(exchange);
      return this.#failure === undefined || Date.now() < this.#fetchingUntil;
    });
    const fetched = fresh();
    if (!fetched) throw providerDown(this.#failure ?? "no answer came in time");
    return fetched;
  }

  #fetchIfAllowed(exchange: Exchange): void {
    const now = Date.now();
    if (now < this.#fetchingUntil || now < this.#nextFetchAt) return;
    // The runtime may drop the request that fetches, and then another takes over at this time.
    this.#fetchingUntil = now + this.#timeout + FETCH_GAP;
    this.#nextFetchAt = now + FETCH_GAP;
    exchange.waitUntil(this.#fetch(exchange, now));
  }

  async #fetch(exchange: Exchange, askedAt: number): Promise<void> {
    try {
      const value = await this.#load(exchange);
      if (askedAt > (this.#held?.askedAt ?? 0)) this.#held = { value, askedAt };
      this.#failure = undefined;
    } catch (error) {
      this.#failure = (error instanceof GatewayError && error.logged) || describeError(error);
      this.#nextFetchAt = Date.now() + FETCH_GAP;
      logProblem("openid_provider_failed", { cause: this.#failure });
    }
    this.#fetchingUntil = 0;
  }
}
