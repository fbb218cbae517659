import { refuseNewerFormat } from "../../support/database.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { mapPooled, sleep, withDeadline } from "../../support/waiting.ts";
import type { CheckerSettings } from "../owned-upstreams.ts";
import { SNAPSHOT_FORMAT, SNAPSHOT_KEY, type SnapshotHeader } from "../snapshot.ts";
import type { Ledger } from "./ledger.ts";

/** KV takes one write a second per key. */
const PUBLISH_GAP = 1100;
const LONGEST_BACKOFF = 30_000;
/** A write that was given up on may still land, over a newer one. Publishing once more, later, undoes that. */
const REPUBLISH_DELAY = 60_000;
const CALL_DEADLINE = 10_000;
/** A longer wait is left to the alarm, so that the object can sleep. */
const LONGEST_WAIT = 3000;
const DELIVERIES_PER_TURN = 120;

const versionOf = ({ name, revision }: CheckerSettings) => `${revision} ${name}`;

export interface PublisherPorts {
  now(): number;
  kv: Pick<KVNamespace, "put" | "getWithMetadata">;
  configure(settings: CheckerSettings): Promise<unknown>;
}

/** Carries committed revisions outward, to KV and to the health objects, until each has arrived. */
export class Publisher {
  readonly #ledger: Ledger;
  readonly #ports: PublisherPorts;
  #publishing: Promise<void> | undefined;
  #isPrompting = false;
  /** Settings that wait for a connection. Their retry can fall due before they have been sent at all. */
  readonly #queued = new Set<string>();

  constructor(ledger: Ledger, ports: PublisherPorts) {
    this.#ledger = ledger;
    this.#ports = ports;
  }

  /** When the store next has something to do; undefined when it has nothing. */
  nextWorkAt(): number | undefined {
    const times = [this.#publishAt(), this.#ledger.checkers.nextDueAt(), this.#ledger.resources.nextExpiry()];
    const due = times.filter((time) => time !== undefined);
    return due.length > 0 ? Math.min(...due) : undefined;
  }

  /** Publishes if that is due. A call made while another is under way joins it. */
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
    if (tables.counter("published") < this.#ledger.revision) return earliest;
    const republishAt = tables.counter("republish_at");
    return republishAt > 0 ? Math.max(earliest, republishAt) : undefined;
  }

  #untilDue(): number {
    return (this.#publishAt() ?? Number.POSITIVE_INFINITY) - this.#ports.now();
  }

  async #publishIfDue(): Promise<void> {
    if (this.#untilDue() > 0) return;
    const { tables } = this.#ledger;
    const { now } = this.#ports;
    try {
      await withDeadline(this.#checkFormat(), CALL_DEADLINE);
      await this.#put();
      tables.setCounter("publish_after", now() + PUBLISH_GAP);
      tables.setCounter("publish_failures", 0);
    } catch (error) {
      logProblem("config_publish_failed", { revision: this.#ledger.revision, cause: describeError(error) });
      const failures = tables.counter("publish_failures");
      tables.setCounter("publish_failures", failures + 1);
      tables.setCounter("publish_after", now() + Math.min(PUBLISH_GAP * 2 ** failures, LONGEST_BACKOFF));
    }
  }

  async #put(): Promise<void> {
    const { tables, resources, revision } = this.#ledger;
    const { kv, now } = this.#ports;
    const stillOwed = tables.counter("republish_at") > now() ? tables.counter("republish_at") : 0;
    // Noted first, since a restart can leave the outcome unknown too.
    tables.setCounter("republish_at", now() + REPUBLISH_DELAY);
    const metadata: SnapshotHeader = { format: SNAPSHOT_FORMAT, revision };
    await withDeadline(kv.put(SNAPSHOT_KEY, resources.snapshot(), { metadata }), CALL_DEADLINE);
    tables.setCounter("published", revision);
    tables.setCounter("republish_at", stillOwed);
  }

  /** A later release may have published, so nothing is written over what cannot be read. */
  async #checkFormat(): Promise<void> {
    const { value, metadata } = await this.#ports.kv.getWithMetadata<SnapshotHeader>(SNAPSHOT_KEY, "stream");
    if (!value) return;
    if (metadata) await value.cancel();
    const format = metadata?.format ?? formatOf(await new Response(value).text());
    refuseNewerFormat("the snapshot in KV", format, SNAPSHOT_FORMAT);
  }
}

/** For a snapshot that was copied without its metadata. What is no snapshot may be replaced. */
function formatOf(text: string): number {
  return Number(/"format":\s*(\d+)/.exec(text.slice(0, 1000))?.[1] ?? 0);
}
