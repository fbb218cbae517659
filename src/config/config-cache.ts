import type { Background, Env } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { NewerFormatError } from "../support/database.ts";
import { describeError, logProblem } from "../support/log.ts";
import { waitWhile, withDeadline } from "../support/waiting.ts";
import { Configuration } from "./configuration.ts";
import { holdsLostKey } from "./keyring.ts";
import { readPublished } from "./published.ts";
import type { Delta } from "./snapshot.ts";
import { openSnapshot } from "./snapshot-directory.ts";
import { callStore, updateFromStore } from "./store/client.ts";
import { isLater, type Version } from "./version.ts";

const REFRESH_INTERVAL = 5000;
const READ_DEADLINE = 5000;
/** How long a cold request gives KV before it asks the store as well. */
const KV_PATIENCE = 1000;
/** How long a request waits for the store to vouch for a copy that is in doubt. */
const STORE_PATIENCE = 1000;
/** How long a cold request leaves the load to the one that began it, which may have been cancelled. */
const LOAD_PATIENCE = 1200;
/** For this long after the store's last word, the end of a `ttl` is left for the store to tell. */
const WORD_LASTS = 1000;
/** After the store has failed, no request waits for it for this long. */
const STORE_RESPITE = 5000;
/** While KV holds nothing that is surely this deployment's, the store is asked this often. */
const ASK_INTERVAL = 30_000;
/** Spreads the first of those calls, since all isolates start together after a deployment. */
const ASK_SPREAD = 10_000;

/** The isolate's copy of the configuration. It only moves forward, and outlives any fault of KV. */
export class ConfigCache {
  readonly #now: () => number;
  #copy: Configuration | undefined;
  #refreshAt = 0;
  #askAt = 0;
  #loadingUntil = 0;
  #failure: { cause: string } | undefined;
  /** The first copy needs a key that has left DATA_KEY, so KV may be lagging behind a re-encryption. */
  #needsLostKey = false;
  #heardAt = 0;
  #waitingUntil = 0;
  #respiteUntil = 0;

  constructor(now: () => number) {
    this.#now = now;
  }

  get version(): Version {
    return (this.#copy ?? Configuration.EMPTY).version;
  }

  /** The revision held, or 0 for none. */
  get revision(): number {
    return this.version.revision;
  }

  /** The copy, with a refresh begun in the background when one is due. Undefined when the request must `load`. */
  peek(env: Env, background: Background): Configuration | undefined {
    if (!this.#copy) return undefined;
    const now = this.#now();
    if (now >= this.#refreshAt) {
      this.#refreshAt = now + REFRESH_INTERVAL;
      background.waitUntil(
        this.#refresh(env).catch((error) => logProblem("config_refresh_failed", { cause: describeError(error) })),
      );
    }
    return this.#unlessInDoubt(this.#copy, now);
  }

  /** For an isolate with no copy, or one in doubt. Requests that arrive together share the work, and its failure. */
  async load(env: Env): Promise<Configuration> {
    const earlierFailure = this.#failure;
    const isUndecided = () => !this.#copy && this.#failure === earlierFailure;
    await waitWhile(() => isUndecided() && this.#now() < this.#loadingUntil);
    if (isUndecided()) {
      await this.#loadFirst(env).catch((error) => {
        this.#failure = { cause: describeError(error) };
      });
      this.#loadingUntil = 0;
    }
    if (!this.#copy) throw new GatewayError(503, "the gateway's configuration is unavailable", this.#failure?.cause);
    if (!this.#unlessInDoubt(this.#copy, this.#now())) await this.#waitForStore(env);
    return this.#unlessInDoubt(this.#copy, this.#now()) ?? this.#copy.withoutExpired(this.#now());
  }

  /**
   * Takes what the store said at `saidAt`: a delta or a snapshot's text. Anything older than the copy is ignored.
   * False when the copy is still behind, because the delta does not start from it.
   */
  adopt(update: Delta | string, saidAt = this.#now()): boolean {
    const isCaughtUp = !isLater(this.#take(update), this.version);
    if (isCaughtUp) this.confirm(saidAt);
    return isCaughtUp;
  }

  /** Notes that at `saidAt` the store had nothing newer than the copy. */
  confirm(saidAt = this.#now()): void {
    this.#heardAt = Math.max(this.#heardAt, saidAt);
    this.#needsLostKey = false;
    // A store removes these itself, unless the snapshot in service is not its own.
    this.#copy = this.#copy?.withoutExpired(saidAt - WORD_LASTS);
  }

  /** Brings the copy up to the store's revision. */
  async catchUp(env: Env): Promise<void> {
    const askedAt = this.#now();
    const update = await updateFromStore(env, this.#copy?.version);
    if (update === undefined) this.confirm(askedAt);
    else this.adopt(update, askedAt);
  }

  #take(update: Delta | string): Version {
    const copy = this.#copy ?? Configuration.EMPTY;
    const parsed = typeof update === "string" ? openSnapshot(update) : update;
    this.#copy = "since" in parsed ? copy.withDelta(parsed) : copy.withSnapshot(parsed);
    return parsed;
  }

  /** A `ttl` that has ended here may have been renewed through another isolate, and only the store knows. */
  #unlessInDoubt(copy: Configuration, now: number): Configuration | undefined {
    if (now < copy.nextExpiry && !this.#needsLostKey) return copy;
    if (now < this.#heardAt + WORD_LASTS) return copy;
    if (now >= this.#respiteUntil) return undefined;
    this.#needsLostKey = false;
    this.#copy = copy.withoutExpired(now);
    return this.#copy;
  }

  async #waitForStore(env: Env): Promise<void> {
    const isUnderWay = () => this.#now() < this.#waitingUntil;
    if (isUnderWay()) return waitWhile(isUnderWay);
    this.#waitingUntil = this.#now() + STORE_PATIENCE;
    await withDeadline(this.catchUp(env), STORE_PATIENCE).catch((error) => {
      logProblem("config_refresh_failed", { cause: describeError(error) });
      this.#respiteUntil = this.#now() + STORE_RESPITE;
    });
    this.#waitingUntil = 0;
  }

  async #loadFirst(env: Env): Promise<void> {
    this.#loadingUntil = this.#now() + LOAD_PATIENCE;
    const fromKv = this.#readKv(env);
    const isOwn = await withDeadline(fromKv, KV_PATIENCE).catch((error) => {
      if (error instanceof NewerFormatError) throw error;
      logProblem("config_read_failed", { cause: describeError(error) });
      return false;
    });
    this.#refreshAt = this.#now() + (this.#copy && !isOwn ? Math.random() * ASK_SPREAD : REFRESH_INTERVAL);
    if (this.#copy) return;

    // KV caches a miss too, so only the store can say that the gateway is really empty.
    this.#loadingUntil = this.#now() + LOAD_PATIENCE;
    this.#askAt = this.#now() + ASK_INTERVAL;
    const fromStore = callStore(env, (store) => store.snapshot()).then((text) => this.adopt(text));
    const fromSlowKv = fromKv.then(() => this.#copy ?? Promise.reject());
    await Promise.any([fromStore, fromSlowKv]).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
  }

  async #refresh(env: Env): Promise<void> {
    if ((await this.#readKv(env)) || this.#now() < this.#askAt) return;
    // The call also makes the store look at KV, and publish again.
    this.#askAt = this.#now() + ASK_INTERVAL;
    await this.catchUp(env);
  }

  /** True when KV holds a snapshot that is surely this deployment's. */
  async #readKv(env: Env): Promise<boolean> {
    const { text, isOwn } = await withDeadline(readPublished(env, this.#copy?.version), READ_DEADLINE);
    if (text === undefined) return isOwn;
    const isFirst = !this.#copy;
    this.#take(text);
    if (isFirst) this.#needsLostKey = holdsLostKey(text, env);
    return isOwn;
  }
}
