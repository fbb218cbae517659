import type { Background, Env } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { NewerFormatError } from "../support/database.ts";
import { describeError, logProblem } from "../support/log.ts";
import { sleep, waitWhile, withDeadline } from "../support/waiting.ts";
import { Configuration } from "./configuration.ts";
import { readPublished } from "./published.ts";
import type { Delta, Snapshot } from "./snapshot.ts";
import { type ListedSnapshot, needsLostKey, openSnapshot } from "./snapshot-directory.ts";
import { updateFromStore } from "./store/client.ts";
import { isLater, type Version } from "./version.ts";

const KV_INTERVAL = 5000;
const READ_DEADLINE = 5000;
/** What KV gives may be this far behind the store. */
const KV_LAG = 60_000;
/** How long a cold request gives KV before it asks the store as well. */
const KV_PATIENCE = 1000;
/** How long a pulse is given to bring word from the store before KV is read. */
const PULSE_PATIENCE = 1000;
/** How long a cold request leaves the load to the one that began it, which may have been cancelled. */
const LOAD_PATIENCE = 1200;
/** The store is left this long to tell the end of a `ttl` itself. */
const EXPIRY_GRACE = 1000;

/**
 * The isolate's copy of the configuration. It only moves forward, and outlives any fault of KV or the store.
 * The pulse brings it changes; KV gives the first copy, and changes while the store is silent.
 */
export class ConfigCache {
  readonly #now: () => number;
  #copy: Configuration | undefined;
  #wordInterval = 1000;
  #readKvAt = 0;
  #loadingUntil = 0;
  #failure: { cause: string } | undefined;
  /** The first copy needs a key that has left DATA_KEY, so KV may be lagging behind a re-encryption. */
  #needsLostKey = false;
  #heardAt = 0;
  #publishedAt = 0;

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

  get hasCopy(): boolean {
    return this.#copy !== undefined;
  }

  /** When the store last had nothing newer than the copy. */
  get heardAt(): number {
    return this.#heardAt;
  }

  /** The same, as far as the store or KV can tell. */
  get currentAt(): number {
    return Math.max(this.#heardAt, this.#publishedAt);
  }

  expectWordEvery(interval: number): void {
    this.#wordInterval = interval;
  }

  /** The copy, with a read of KV begun in the background when the store's word is overdue. */
  peek(env: Env, background: Background): Configuration | undefined {
    const now = this.#now();
    if (this.#copy && this.#isWordOverdue(now) && now >= this.#readKvAt) {
      this.#postponeKv();
      background.waitUntil(this.#fallBackOnKv(env));
    }
    return this.#copy;
  }

  /** Gets a first copy, if there is none. Requests that arrive together share the work, and its failure. */
  async load(env: Env, askStore = () => this.catchUp(env)): Promise<Configuration> {
    const earlierFailure = this.#failure;
    const isUndecided = () => !this.#copy && this.#failure === earlierFailure;
    await waitWhile(() => isUndecided() && this.#now() < this.#loadingUntil);
    if (isUndecided()) {
      await this.#loadFirst(env, askStore).catch((error) => {
        this.#failure = { cause: describeError(error) };
      });
      this.#loadingUntil = 0;
    }
    if (!this.#copy) throw new GatewayError(503, "the gateway's configuration is unavailable", this.#failure?.cause);
    return this.#copy;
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
    this.#copy = this.#copy?.withoutExpired(saidAt - EXPIRY_GRACE);
  }

  /** Brings the copy up to the store's revision. */
  async catchUp(env: Env): Promise<void> {
    const askedAt = this.#now();
    const update = await updateFromStore(env, this.#copy?.version);
    if (update === undefined) this.confirm(askedAt);
    else this.adopt(update, askedAt);
  }

  /** A `ttl` that has ended here may have been renewed through another isolate, and only the store knows. */
  mayBeWrong(now: number): boolean {
    return this.#needsLostKey || now >= (this.#copy?.nextExpiry ?? Number.POSITIVE_INFINITY);
  }

  /** For when the store does not answer: the copy is taken at its word. */
  endDoubt(now: number): void {
    this.#needsLostKey = false;
    this.#copy = this.#copy?.withoutExpired(now);
  }

  #take(update: Delta | Snapshot | ListedSnapshot | string): Version {
    const copy = this.#copy ?? Configuration.EMPTY;
    const parsed = typeof update === "string" ? openSnapshot(update) : update;
    this.#copy = "since" in parsed ? copy.withDelta(parsed) : copy.withSnapshot(parsed);
    return parsed;
  }

  async #loadFirst(env: Env, askStore: () => Promise<void>): Promise<void> {
    this.#loadingUntil = this.#now() + LOAD_PATIENCE;
    const fromKv = this.#readKv(env);
    await withDeadline(fromKv, KV_PATIENCE).catch((error) => {
      if (error instanceof NewerFormatError) throw error;
      logProblem("config_read_failed", { cause: describeError(error) });
    });
    this.#postponeKv();
    if (this.#copy) return;

    // KV caches a miss too, so only the store can say that the gateway is really empty.
    this.#loadingUntil = this.#now() + LOAD_PATIENCE;
    const fromStore = askStore();
    const fromSlowKv = fromKv.then(() => this.#copy ?? Promise.reject());
    await Promise.any([fromStore, fromSlowKv]).catch(({ errors }: AggregateError) => Promise.reject(errors[0]));
  }

  #isWordOverdue(now: number): boolean {
    return now > this.#heardAt + this.#wordInterval + PULSE_PATIENCE;
  }

  #postponeKv(): void {
    this.#readKvAt = this.#now() + Math.max(KV_INTERVAL, this.#wordInterval);
  }

  async #fallBackOnKv(env: Env): Promise<void> {
    const heardAt = this.#heardAt;
    // In an isolate that has only been quiet, the word is on its way.
    await sleep(PULSE_PATIENCE);
    if (this.#heardAt > heardAt) return;
    await this.#readKv(env).catch((error) => logProblem("config_read_failed", { cause: describeError(error) }));
  }

  async #readKv(env: Env): Promise<void> {
    const bytes = await withDeadline(readPublished(env, this.#copy?.version), READ_DEADLINE);
    this.#publishedAt = this.#now() - KV_LAG;
    if (bytes === undefined) return;
    const isFirst = !this.#copy;
    const snapshot = openSnapshot(bytes);
    this.#take(snapshot);
    if (isFirst) this.#needsLostKey = needsLostKey(snapshot, bytes, env);
  }
}
