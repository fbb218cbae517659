import type { ConfigCache } from "../../config/config-cache.ts";
import type { Configuration } from "../../config/configuration.ts";
import type { Background } from "../../env.ts";
import type { ConfigAnswer, ConfigParcel } from "../cargo/config-feed.ts";
import { maxAgeOf } from "../settings.ts";
import { Channel, type Network, type Subscriber } from "./channel.ts";

/** The most that a request waits for a copy that is old and for a first verdict, together. */
export const PATIENCE = 250;
/** How long a request waits for the store when the copy may be wrong, or there is none. */
const STORE_PATIENCE = 1000;
/** For this long after the store's last word, the end of a `ttl` is left for the store to tell. */
const WORD_LASTS = 1000;
/** A relay's word from the store may be this share of the interval old, and this long at most. */
const RELAYED_AGE = { share: 0.25, most: 5000 };

/** Keeps an isolate's copy of the configuration in step with the store. */
export class ConfigLink implements Subscriber<ConfigParcel, ConfigAnswer> {
  readonly #cache: ConfigCache;
  readonly #network: Network;
  readonly #channel: Channel;
  readonly #maxAge: number;

  constructor(cache: ConfigCache, network: Network) {
    this.#cache = cache;
    this.#network = network;
    this.#channel = new Channel({ kind: "config", name: "" }, this, network);
    this.#maxAge = maxAgeOf(network.env, network.interval);
    network.heartbeat.regular = this.#channel;
    cache.expectWordEvery(network.interval);
  }

  /** The copy, with a pulse begun when one is due. Undefined when the request must `load`, then `refresh`. */
  current(background: Background): Configuration | undefined {
    const { env, now } = this.#network;
    const copy = this.#cache.peek(env, background);
    if (!copy) return undefined;
    const at = now();
    this.#channel.send("whenever", background, at);
    return this.#isOld(at) || this.#isInDoubt(at) ? undefined : copy;
  }

  /** Gets the first copy. Where KV has none, a fleet that is starting asks its relays before it asks the store. */
  load(background: Background): Promise<Configuration> {
    const { env, now } = this.#network;
    return this.#cache.load(env, async () => {
      this.#channel.send("whenever", background, now());
      await this.#channel.waitFor(() => !this.#cache.hasCopy, STORE_PATIENCE, background);
      if (!this.#cache.hasCopy) await this.#cache.catchUp(env);
    });
  }

  /** Waits a moment for the store's word on a copy that is old or in doubt, then gives the best there is. */
  async refresh(background: Background): Promise<Configuration> {
    const { env, now } = this.#network;
    const since = now();
    this.current(background);
    await this.#channel.waitFor(() => this.#isInDoubt(since), STORE_PATIENCE, background);
    await this.#channel.waitFor(() => this.#isOld(since), PATIENCE, background, since + PATIENCE);
    if (this.#isInDoubt(since)) this.#cache.endDoubt(now());
    return this.#cache.peek(env, background) as Configuration;
  }

  pack(now: number): ConfigParcel {
    const usual = Math.min(this.#network.interval * RELAYED_AGE.share, RELAYED_AGE.most, this.#maxAge);
    const maxAge = this.#isInDoubt(now) ? Math.min(usual, WORD_LASTS / 2) : usual;
    return { held: this.#cache.hasCopy ? this.#cache.version : undefined, maxAge };
  }

  unpack({ updates, age }: ConfigAnswer, askedAt: number): void {
    if (updates.every((update) => this.#cache.adopt(update, askedAt - age))) this.#cache.confirm(askedAt - age);
  }

  #isOld(now: number): boolean {
    return now - this.#cache.currentAt > this.#maxAge;
  }

  #isInDoubt(now: number): boolean {
    if (!this.#cache.mayBeWrong(now)) return false;
    // A large fleet would all ask at the moment that a `ttl` ends, so it leaves that to the next pulse.
    const { wait, isCrowded } = this.#channel.turnAt(now);
    return now >= this.#cache.heardAt + WORD_LASTS + (isCrowded ? wait : 0);
  }
}
