import { DurableObject } from "cloudflare:workers";
import { keyringOf } from "../src/config/keyring.ts";
import { deploymentOf } from "../src/config/kv-entries.ts";
import { type Address, type Kind, keyOf } from "../src/config/records.ts";
import type { Commit, ReencryptionStep, StoreApi } from "../src/config/store/contract.ts";
import { Ledger } from "../src/config/store/ledger.ts";
import { Publisher } from "../src/config/store/publisher.ts";
import { Reencryption } from "../src/config/store/reencryption.ts";
import { isSameVersion, type Version } from "../src/config/version.ts";
import type { Env } from "../src/env.ts";
import { healthObject } from "../src/health/client.ts";
import { type Bookmark, type Bulletin, Journal, type JournalApi } from "../src/health/journal.ts";
import { StoreDesk } from "../src/pulse/cargo/store-desk.ts";
import type { StorePulse, StorePulseApi } from "../src/pulse/contract.ts";
import { withDeadline } from "../src/support/waiting.ts";
import { resealer } from "../src/validation/resealing.ts";
import { Alarm } from "./alarm.ts";

/** How long a call to a store that has never been written waits to learn what KV already holds. */
const FIRST_REVIEW_PATIENCE = 1000;

/** Puts every configuration write in one order, and publishes the result. There is one per gateway. */
export class ConfigStore extends DurableObject<Env> implements StoreApi, StorePulseApi, JournalApi {
  readonly #ledger = new Ledger(this.ctx.storage, deploymentOf(this.env), Date.now());
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #publisher = new Publisher(this.#ledger, {
    now: () => Date.now(),
    kv: this.env.CONFIG,
    configure: (settings) => healthObject(this.env, settings.name).configure(settings),
  });

  readonly #reencryption = new Reencryption(this.#ledger, keyringOf(this.env));
  readonly #desk = new StoreDesk(this.env);
  #openedJournal: Journal | undefined;
  #firstReview: Promise<void> | undefined;

  async commit(commit: Commit) {
    const result = await this.#serve(
      (ledger) => this.#reencryption.refusalOf(commit.write) ?? ledger.commit(commit, Date.now()),
    );
    this.#spread();
    return result;
  }

  async reencrypt(step: ReencryptionStep) {
    const result = await this.#serve(() => this.#reencryption.step(step, resealer(step.plugins, this.env), Date.now()));
    this.#spread();
    return result;
  }

  pending(revision: number) {
    return this.#serve(({ tables, checkers }) => ({
      kv: tables.counter("published") < revision,
      checkers: checkers.undelivered(revision),
    }));
  }

  get(address: Address) {
    return this.#serve(({ resources }) => resources.get(keyOf(address)));
  }

  list(kind: Kind, prefix: string) {
    return this.#serve(({ resources }) => resources.startingWith(keyOf({ kind, id: prefix })));
  }

  snapshot() {
    return this.#serve((ledger) => ledger.snapshot());
  }

  changesSince(held: Version) {
    return this.#serve((ledger) => ledger.changesSince(held, Date.now()));
  }

  async pulse(request: StorePulse) {
    const answer = (ledger: Ledger) => this.#desk.answer(request, ledger, Date.now());
    // The whole fleet asks this, so the usual answer touches neither a table nor the alarm.
    this.#ledger.expire(Date.now());
    const isCurrent = request.held.every((held) => held && isSameVersion(held, this.#ledger.header));
    return isCurrent && !this.#publisher.isReviewDue ? answer(this.#ledger) : this.#serve(answer);
  }

  revisions(most: number) {
    return this.#serve(({ revision, history, orphans }) => ({
      revision,
      list: history.summaries(most),
      orphans: most > 0 ? orphans.recent(Date.now()) : [],
    }));
  }

  revision(revision: number) {
    return this.#serve(({ history }) => history.detail(revision));
  }

  checkers(name?: string) {
    return this.#serve(({ revision, checkers }) => ({ revision, list: checkers.list(name) }));
  }

  async noteHealth(bulletin: Bulletin) {
    this.#journal.note(bulletin, Date.now());
  }

  healthNews(since?: Bookmark) {
    return this.#serve(({ revision }) => ({ revision, ...this.#journal.news(since, Date.now()) }));
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring(
      async () => {
        this.#ledger.expire(Date.now());
        // Not awaited: a health object that hangs must not hold up the next snapshot.
        this.ctx.waitUntil(this.#publisher.deliverCheckerSettings());
        await this.#publisher.publish();
      },
      () => this.#publisher.nextWorkAt(),
    );
  }

  /** Made on first use, because it creates its table. */
  get #journal(): Journal {
    this.#openedJournal ??= new Journal(this.ctx.storage);
    return this.#openedJournal;
  }

  /** Every call first applies `ttl`, and leaves the alarm set for whatever is still to do. */
  async #serve<Result>(work: (ledger: Ledger) => Result): Promise<Result> {
    if (this.#publisher.isReviewDue) {
      const review = this.#publisher.publish().then(() => this.#keepAlarm());
      this.ctx.waitUntil(review);
      if (this.#ledger.revision === 0) this.#firstReview = withDeadline(review, FIRST_REVIEW_PATIENCE).catch(() => {});
    }
    if (this.#ledger.revision === 0) await this.#firstReview;
    this.#ledger.expire(Date.now());
    const result = work(this.#ledger);
    await this.#keepAlarm();
    return result;
  }

  #keepAlarm(): Promise<void> {
    return this.#alarm.keep(() => this.#publisher.nextWorkAt());
  }

  #spread(): void {
    this.ctx.waitUntil(this.#publisher.deliverCheckerSettings());
    this.ctx.waitUntil(this.#publisher.publishPromptly().then(() => this.#keepAlarm()));
  }
}
