import { DurableObject } from "cloudflare:workers";
import { type Address, type Kind, keyOf } from "../src/config/records.ts";
import type { Commit, StoreApi } from "../src/config/store/contract.ts";
import { Ledger } from "../src/config/store/ledger.ts";
import { Publisher } from "../src/config/store/publisher.ts";
import type { Env } from "../src/env.ts";
import { healthObject } from "../src/health/client.ts";
import { Alarm } from "./alarm.ts";

/** Puts every configuration write in one order, and publishes the result. There is one per gateway. */
export class ConfigStore extends DurableObject<Env> implements StoreApi {
  readonly #ledger = new Ledger(this.ctx.storage);
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #publisher = new Publisher(this.#ledger, {
    now: () => Date.now(),
    kv: this.env.CONFIG,
    configure: (settings) => healthObject(this.env, settings.name).configure(settings),
  });

  async commit(commit: Commit) {
    const result = await this.#serve((ledger) => ledger.commit(commit, Date.now()));
    this.ctx.waitUntil(this.#publisher.deliverCheckerSettings());
    this.ctx.waitUntil(this.#publisher.publishPromptly());
    return result;
  }

  get(address: Address) {
    return this.#serve(({ resources }) => resources.get(keyOf(address)));
  }

  list(kind: Kind, prefix: string) {
    return this.#serve(({ resources }) => resources.startingWith(keyOf({ kind, id: prefix })));
  }

  snapshot() {
    return this.#serve(({ resources }) => resources.snapshot());
  }

  revisions(most: number) {
    return this.#serve(({ revision, history }) => ({ revision, list: history.summaries(most) }));
  }

  revision(revision: number) {
    return this.#serve(({ history }) => history.detail(revision));
  }

  checkers(name?: string) {
    return this.#serve(({ revision, checkers }) => ({ revision, list: checkers.list(name) }));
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

  /** Every call first applies `ttl`, and leaves the alarm set for whatever is still to do. */
  async #serve<Result>(work: (ledger: Ledger) => Result): Promise<Result> {
    this.#ledger.expire(Date.now());
    const result = work(this.#ledger);
    await this.#alarm.keep(() => this.#publisher.nextWorkAt());
    return result;
  }
}
