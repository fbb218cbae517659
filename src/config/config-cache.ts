import type { Background, Env } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { describeError, logProblem } from "../support/log.ts";
import { waitWhile, withDeadline } from "../support/waiting.ts";
import { Configuration } from "./configuration.ts";
import { type Delta, parseSnapshot, SNAPSHOT_KEY, type SnapshotHeader } from "./snapshot.ts";
import { callStore } from "./store/client.ts";

const REFRESH_INTERVAL = 5000;
const READ_DEADLINE = 5000;
/** How long a cold request leaves the load to the one that began it, which may have been cancelled. */
const LOAD_PATIENCE = 1000;
/** The shortest that KV allows. */
const KV_CACHE_SECONDS = 30;

/** The isolate's copy of the configuration. It only moves forward, and outlives any fault of KV. */
export class ConfigCache {
  readonly #now: () => number;
  #copy: Configuration | undefined;
  #refreshAt = 0;
  #loadingUntil = 0;
  #failure: { cause: string } | undefined;

  constructor(now: () => number) {
    this.#now = now;
  }

  /** The revision held, or 0 for none. */
  get revision(): number {
    return this.#copy?.revision ?? 0;
  }

  /** The copy, if there is one, with a refresh begun in the background when one is due. */
  peek(env: Env, background: Background): Configuration | undefined {
    if (!this.#copy) return undefined;
    const now = this.#now();
    if (now >= this.#refreshAt) {
      this.#refreshAt = now + REFRESH_INTERVAL;
      background.waitUntil(
        this.#read(env).catch((error) => logProblem("config_refresh_failed", { cause: describeError(error) })),
      );
    }
    this.#copy = this.#copy.withoutExpired(now);
    return this.#copy;
  }

  /** For an isolate with no copy. Requests that arrive together share one read, and its failure. */
  async load(env: Env): Promise<Configuration> {
    const earlierFailure = this.#failure;
    const isUndecided = () => !this.#copy && this.#failure === earlierFailure;
    await waitWhile(() => isUndecided() && this.#now() < this.#loadingUntil);
    if (isUndecided()) {
      this.#loadingUntil = this.#now() + LOAD_PATIENCE;
      try {
        await this.#read(env);
        // KV caches a miss too, so only the store can say that the gateway is really empty.
        if (!this.#copy) this.adopt(await callStore(env, (store) => store.snapshot()));
        this.#refreshAt = this.#now() + REFRESH_INTERVAL;
      } catch (error) {
        this.#failure = { cause: describeError(error) };
      }
      this.#loadingUntil = 0;
    }
    if (!this.#copy) throw new GatewayError(503, "the gateway's configuration is unavailable", this.#failure?.cause);
    return this.#copy.withoutExpired(this.#now());
  }

  /** Takes a delta or a snapshot's text. Anything older than the copy is ignored. */
  adopt(update: Delta | string): void {
    const copy = this.#copy ?? Configuration.EMPTY;
    this.#copy = typeof update === "string" ? copy.withSnapshot(parseSnapshot(update)) : copy.withDelta(update);
  }

  async #read(env: Env): Promise<void> {
    const read = async () => {
      const options = { type: "stream", cacheTtl: KV_CACHE_SECONDS } as const;
      const { value, metadata } = await env.CONFIG.getWithMetadata<SnapshotHeader>(SNAPSHOT_KEY, options);
      if (!value) return;
      if (this.#copy && metadata && metadata.revision <= this.#copy.revision) await value.cancel();
      else this.adopt(await new Response(value).text());
    };
    await withDeadline(read(), READ_DEADLINE);
  }
}
