import type { Background } from "../../env.ts";
import { childOf } from "../../support/json.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { CONNECTION_LIMIT, sleep, withDeadline } from "../../support/waiting.ts";
import { Backlog, type Batch } from "./backlog.ts";
import { type Invocation, invocationOf } from "./invocation.ts";
import type { Entry, Shortfall, Sink } from "./sink.ts";

/** The runtime allows 30 s after a response, and the count of what was dropped must still get out. */
const STAY = 26_000;
const LONGEST_TIMEOUT = 15_000;
/** An attempt with less time than this is not worth making. */
const SHORTEST_ATTEMPT = 1000;
const SHORTEST_RETRY_DELAY = 100;
/** What is this late has been lost with its request. */
const GRACE = 1000;
const LOOK_INTERVAL = 1000;
const SWEEP_INTERVAL = 100;
/** One request takes on no more, since the free plan gives it 50 subrequests. */
const MOST_ADOPTED = 4;
/** One connection stays free for the pulse. */
const MOST_AT_ONCE = CONNECTION_LIMIT - 1;
const QUIET_TIME = 10_000;

export type DropReason = "full" | "failed" | "refused" | "out_of_time";

/** A request that lends its time. It holds nothing else of that request, as it may wait long after the response. */
export interface Courier {
  readonly background: Background;
  countDropped(plugin: string, reason: DropReason, entries: number): void;
}

/**
 * Delivers an isolate's entries. Timers and calls live only inside a request, and the runtime can drop one unannounced.
 * So several requests look after each batch, and whichever finds it due sends it.
 */
export class Shipper {
  readonly #backlog = new Backlog();
  readonly #reportedAt = new Map<string, number>();
  #sweptAt = 0;

  add(plugin: string, sink: Sink<Entry>, entry: Entry, courier: Courier): void {
    const now = Date.now();
    const batch = this.#backlog.add(plugin, sink, entry, now);
    if (!batch) this.#drop(courier, plugin, "full", 1, "too much is waiting to be sent");
    // The second entry's request stands in for the first's, and one a second joins to give the batch more time.
    else if (batch.entries.length <= 2 || batch.queue.open !== batch || batch.tendedUntil <= now + STAY - LOOK_INTERVAL)
      this.#enlist(courier, batch, now);
    if (now - this.#sweptAt >= SWEEP_INTERVAL) this.#adopt(courier, now);
  }

  /** Takes on batches, of any sink, whose requests have been dropped or are running out of time. */
  #adopt(courier: Courier, now: number): void {
    this.#sweptAt = now;
    let adopted = 0;
    for (const batch of this.#backlog.batches) {
      const isForsaken = now > batch.dueAt + GRACE && batch.tendedUntil <= now + STAY - GRACE;
      if (!isForsaken && batch.tendedUntil > now + LONGEST_TIMEOUT) continue;
      this.#enlist(courier, batch, now);
      if (++adopted === MOST_ADOPTED) return;
    }
  }

  #enlist(courier: Courier, batch: Batch, now: number): void {
    batch.tendedUntil = now + STAY;
    courier.background.waitUntil(this.#tend(courier, batch));
  }

  async #tend(courier: Courier, batch: Batch): Promise<void> {
    const { plugin, sink } = batch.queue;
    const invocation = invocationOf(courier.background);
    if (invocation.busy) await invocation.busy;
    const leavesAt = Date.now() + STAY;
    batch.tendedUntil = leavesAt;
    const timeout = Math.min(sink.timeout, LONGEST_TIMEOUT);

    while (batch.entries.length > 0) {
      const now = Date.now();
      const left = leavesAt - now;
      const isLast = batch.tendedUntil <= leavesAt;
      // A request that came later can give an attempt all its time.
      if (!isLast && left < timeout) return;
      if (left < SHORTEST_ATTEMPT && isLast && !(batch.isUnderWay && now < batch.dueAt)) {
        this.#drop(courier, plugin, "out_of_time", batch.entries.length, "no request had time left to send them");
        return this.#backlog.reduce(batch);
      }
      if (now < batch.dueAt) await sleep(Math.min(batch.dueAt - now, LOOK_INTERVAL));
      else if (invocation.isSpent) await sleep(LOOK_INTERVAL);
      else if (invocation.sending >= MOST_AT_ONCE) await sleep(SWEEP_INTERVAL);
      else await this.#attempt(courier, invocation, batch, Math.min(timeout, left));
    }
  }

  async #attempt(courier: Courier, invocation: Invocation, batch: Batch, timeout: number): Promise<void> {
    const { plugin, sink } = batch.queue;
    const { entries } = batch;
    this.#backlog.close(batch);
    batch.dueAt = Date.now() + timeout + GRACE;
    batch.isUnderWay = true;
    invocation.sending++;
    const shortfall = await sendWithin(sink, entries, timeout);
    invocation.sending--;
    // Another request took this attempt for lost, and has made its own.
    if (batch.entries !== entries) return;
    batch.isUnderWay = false;
    if (!shortfall) return this.#backlog.reduce(batch);

    const { refused, again = [], cause } = shortfall;
    if (/too many subrequests/i.test(cause)) invocation.isSpent = true;
    else batch.attempts++;
    const isOver = batch.attempts > sink.retries;
    this.#drop(courier, plugin, "refused", refused, cause);
    if (isOver) this.#drop(courier, plugin, "failed", again.length, cause);
    this.#backlog.reduce(batch, isOver ? [] : again);
    batch.dueAt = Date.now() + Math.max(sink.retryDelay, SHORTEST_RETRY_DELAY);
  }

  #drop(courier: Courier, plugin: string, reason: DropReason, entries: number, cause: string): void {
    if (entries === 0) return;
    courier.countDropped(plugin, reason, entries);
    const kind = `${plugin} ${reason}`;
    if (Date.now() - (this.#reportedAt.get(kind) ?? 0) < QUIET_TIME) return;
    this.#reportedAt.set(kind, Date.now());
    logProblem("entries_dropped", { plugin, reason, entries, cause });
  }
}

async function sendWithin(
  sink: Sink<Entry>,
  entries: readonly Entry[],
  timeout: number,
): Promise<Shortfall<Entry> | undefined> {
  const calls = new AbortController();
  try {
    const result = await withDeadline<unknown>(sink.send(entries, calls.signal), timeout);
    // A plugin in JavaScript may well return its `fetch`.
    return typeof childOf(result, "refused") === "number" ? (result as Shortfall<Entry>) : undefined;
  } catch (error) {
    return { refused: 0, again: entries, cause: describeError(error) };
  } finally {
    calls.abort();
  }
}
