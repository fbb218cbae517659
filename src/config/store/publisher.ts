import { describeError, logProblem } from "../../support/log.ts";
import { mapPooled, sleep, withDeadline } from "../../support/waiting.ts";
import { MAIN_KEY } from "../kv-entries.ts";
import type { CheckerSettings } from "../owned-upstreams.ts";
import { type KvPorts, KvReview } from "./kv-review.ts";
import type { Ledger } from "./ledger.ts";

/** KV takes one write a second per key. */
const PUBLISH_GAP = 1100;
const LONGEST_BACKOFF = 30_000;
/** A write that was given up on may still land, over a newer one. Publishing once more, later, undoes that. */
const REPUBLISH_DELAY = 60_000;
const CALL_DEADLINE = 10_000;
/** A longer wait is left to the alarm, so that the object can sleep. */
const LONGEST_WAIT = 3000;
const REVIEW_INTERVAL = 60_000;
const DELIVERIES_PER_TURN = 120;

const versionOf = ({ name, revision }: CheckerSettings) => `${revision} ${name}`;

export interface PublisherPorts extends KvPorts {
  configure(settings: CheckerSettings): Promise<unknown>;
}

/** Carries committed revisions outward, to KV and to the health objects, until each has arrived. */
export class Publisher {
  readonly #ledger: Ledger;
  readonly #ports: PublisherPorts;
  readonly #review: KvReview;
  #reviewAt = 0;
  #publishing: Promise<void> | undefined;
  #isPrompting = false;
  /** Settings that wait for a connection. Their retry can fall due before they have been sent at all. */
  readonly #queued = new Set<string>();

  constructor(ledger: Ledger, ports: PublisherPorts) {
    this.#ledger = ledger;
    this.#ports = ports;
    this.#review = new KvReview(ledger, ports);
  }

  /** A store that is being called looks at KV now and then, even with nothing to publish. */
  get isReviewDue(): boolean {
    return this.#ports.now() >= this.#reviewAt;
  }

  /** When the store next has something to do; undefined when it has nothing. */
  nextWorkAt(): number | undefined {
    const times = [this.#publishAt(), this.#ledger.checkers.nextDueAt(), this.#ledger.resources.nextExpiry()];
    const due = times.filter((time) => time !== undefined);
    return due.length > 0 ? Math.min(...due) : undefined;
  }

  /** Reviews KV and publishes, as far as either is due. A call made while another is under way joins it. */
  publish(): Promise<void> {
    this.#publishing ??= this.#publishIfDue().finally(() => {
      this.#publishing = undefined;
    });
    return this.#publishing;
  }

  /** Publishes what is due now or shortly, without waiting for the alarm, which can be a minute late. */
  async publishPromptly(): Promise<void> {
    if (this.#isPrompting) return;
    this.#isPrompting = true;
    try {
      for (let wait = this.#untilDue(); wait <= LONGEST_WAIT; wait = this.#untilDue()) {
        if (wait > 0) await sleep(wait);
        await this.publish();
      }
    } finally {
      this.#isPrompting = false;
    }
  }

  async deliverCheckerSettings(): Promise<void> {
    const { checkers } = this.#ledger;
    const { now, configure } = this.#ports;
    const due = checkers.due(now(), DELIVERIES_PER_TURN);
    for (const settings of due) checkers.postpone(settings, now());
    const unqueued = due.filter((settings) => !this.#queued.has(versionOf(settings)));
    for (const settings of unqueued) this.#queued.add(versionOf(settings));
    await mapPooled(unqueued, async (settings) => {
      this.#queued.delete(versionOf(settings));
      try {
        await withDeadline(configure(settings), CALL_DEADLINE);
        checkers.markDelivered(settings, now());
      } catch (error) {
        logProblem("checker_update_failed", { upstream: settings.name, cause: describeError(error) });
      }
    });
  }

  #publishAt(): number | undefined {
    const { tables } = this.#ledger;
    const earliest = tables.counter("publish_after");
    if (tables.counter("published") < this.#ledger.revision || tables.counter("kv_is_behind")) return earliest;
    const republishAt = tables.counter("republish_at");
    return republishAt > 0 ? Math.max(earliest, republishAt) : undefined;
  }

  #untilDue(): number {
    return (this.#publishAt() ?? Number.POSITIVE_INFINITY) - this.#ports.now();
  }

  async #publishIfDue(): Promise<void> {
    const isDue = () => this.#untilDue() <= 0;
    if (!isDue() && !this.isReviewDue) return;
    const { tables } = this.#ledger;
    const { now } = this.#ports;
    this.#reviewAt = now() + REVIEW_INTERVAL;
    try {
      const keys = await withDeadline(this.#review.run(), CALL_DEADLINE);
      if (!isDue()) return;
      await this.#put(keys);
      tables.setCounter("publish_after", now() + PUBLISH_GAP);
      tables.setCounter("publish_failures", 0);
    } catch (error) {
      const fields = { revision: this.#ledger.revision, cause: describeError(error) };
      if (!isDue()) return logProblem("config_review_failed", fields);
      logProblem("config_publish_failed", fields);
      const failures = tables.counter("publish_failures");
      tables.setCounter("publish_failures", failures + 1);
      tables.setCounter("publish_after", now() + Math.min(PUBLISH_GAP * 2 ** failures, LONGEST_BACKOFF));
    }
  }

  async #put(keys: readonly string[]): Promise<void> {
    const { tables, header: metadata } = this.#ledger;
    const { kv, now } = this.#ports;
    // The main key may yet turn out to be this store's, if it was read while KV lagged. A later review will see.
    const isMoving = keys.some((key) => key !== MAIN_KEY) && !tables.counter("has_own_key");
    const owed = isMoving ? now() + 2 * REPUBLISH_DELAY : tables.counter("republish_at");
    const stillOwed = owed > now() ? owed : 0;
    // Noted first, since a restart can leave the outcome unknown too.
    tables.setCounter("republish_at", Math.max(owed, now() + REPUBLISH_DELAY));
    if (isMoving) tables.setCounter("has_own_key", 1);
    const text = this.#ledger.snapshot();
    await withDeadline(Promise.all(keys.map((key) => kv.put(key, text, { metadata }))), CALL_DEADLINE);
    tables.setCounter("published", metadata.revision);
    tables.setCounter("kv_is_behind", 0);
    tables.setCounter("republish_at", stillOwed);
  }
}
