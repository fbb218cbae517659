import { refuseNewerFormat } from "../../support/database.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { mapPooled, withDeadline } from "../../support/waiting.ts";
import type { CheckerSettings } from "../owned-upstreams.ts";
import { SNAPSHOT_FORMAT, SNAPSHOT_KEY, type SnapshotHeader } from "../snapshot.ts";
import type { Ledger } from "./ledger.ts";

/** KV takes one write a second per key. */
const PUBLISH_GAP = 1100;
const LONGEST_BACKOFF = 30_000;
/** A write that was given up on may still land, over a newer one. Publishing once more, later, undoes that. */
const REPUBLISH_DELAY = 60_000;
const CALL_DEADLINE = 10_000;
const DELIVERY_RETRY = 2000;
const DELIVERIES_PER_TURN = 120;

export interface PublisherPorts {
  now(): number;
  kv: Pick<KVNamespace, "put" | "getWithMetadata">;
  configure(settings: CheckerSettings): Promise<unknown>;
}

/** Carries committed revisions outward, to KV and to the health objects, until each has arrived. */
export class Publisher {
  readonly #ledger: Ledger;
  readonly #ports: PublisherPorts;
  #checkedFormat = false;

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

  async publish(): Promise<void> {
    const { tables, resources } = this.#ledger;
    const { kv, now } = this.#ports;
    const startedAt = now();
    if ((this.#publishAt() ?? Number.POSITIVE_INFINITY) > startedAt) return;
    try {
      await withDeadline(this.#checkFormat(), CALL_DEADLINE);
      const metadata: SnapshotHeader = { format: SNAPSHOT_FORMAT, revision: this.#ledger.revision };
      await withDeadline(kv.put(SNAPSHOT_KEY, resources.snapshot(), { metadata }), CALL_DEADLINE);
      tables.setCounter("published", metadata.revision);
      tables.setCounter("publish_after", now() + PUBLISH_GAP);
      tables.setCounter("publish_failures", 0);
      if (tables.counter("republish_at") <= startedAt) tables.setCounter("republish_at", 0);
    } catch (error) {
      logProblem("config_publish_failed", { revision: this.#ledger.revision, cause: describeError(error) });
      const failures = tables.counter("publish_failures");
      tables.setCounter("publish_failures", failures + 1);
      tables.setCounter("publish_after", now() + Math.min(PUBLISH_GAP * 2 ** failures, LONGEST_BACKOFF));
      tables.setCounter("republish_at", now() + REPUBLISH_DELAY);
    }
  }

  async deliverCheckerSettings(): Promise<void> {
    const { checkers } = this.#ledger;
    const { now, configure } = this.#ports;
    const due = checkers.due(now(), DELIVERIES_PER_TURN);
    for (const settings of due) checkers.postpone(settings, now() + DELIVERY_RETRY);
    await mapPooled(due, async (settings) => {
      try {
        await withDeadline(configure(settings), CALL_DEADLINE);
        checkers.markDelivered(settings);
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

  /** A later release may have published. A KV that cannot be read holds nothing up. */
  async #checkFormat(): Promise<void> {
    if (this.#checkedFormat) return;
    const stored = await this.#ports.kv.getWithMetadata<SnapshotHeader>(SNAPSHOT_KEY, "stream").catch(() => undefined);
    await stored?.value?.cancel();
    refuseNewerFormat("the snapshot in KV", stored?.metadata?.format ?? SNAPSHOT_FORMAT, SNAPSHOT_FORMAT);
    this.#checkedFormat = stored !== undefined;
  }
}
