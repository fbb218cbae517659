import type { Entry, Sink } from "./sink.ts";

const MiB = 1024 * 1024;
/** For all the sinks of an isolate. */
export const BACKLOG_BYTES = 16 * MiB;
/** Receivers limit a request's size, and sending copies the batch. */
const BATCH_BYTES = 2 * MiB;
/** About what the requests that wait for a batch take, with their timers and their call. */
const BATCH_OVERHEAD = 8 * 1024;
const ENTRY_OVERHEAD = 64;
/** The runtime may end an isolate at any time, and with it whatever is waiting. */
const LONGEST_WAIT = 10_000;

/** V8 keeps a character in one byte or two. */
const sizeOf = (entry: Entry) => ENTRY_OVERHEAD + (typeof entry === "string" ? entry.length * 2 : entry.length);

/** What is held for one sink. It exists only while something is, so a sink that is no longer used leaves nothing. */
interface Queue {
  readonly plugin: string;
  readonly sink: Sink<Entry>;
  bytes: number;
  pending: number;
  /** The batch that takes new entries. */
  open: Batch | undefined;
}

export interface Batch {
  readonly queue: Queue;
  readonly openedAt: number;
  /** Empty once the batch is done with. */
  entries: Entry[];
  bytes: number;
  /** When it should next be sent. During an attempt, that is when the attempt must have been lost with its request. */
  dueAt: number;
  attempts: number;
  isUnderWay: boolean;
  /** When the last of the requests that look after it will have to leave. */
  tendedUntil: number;
}

/** The entries that an isolate has yet to deliver, in batches. It is plain data, and does no I/O. */
export class Backlog {
  /** Oldest first. */
  readonly batches = new Set<Batch>();
  readonly #queues = new Map<string, Map<string, Queue>>();
  #bytes = 0;

  /** Gives the batch that took the entry, or undefined when there is no room. */
  add(plugin: string, sink: Sink<Entry>, entry: Entry, now: number): Batch | undefined {
    const queues = this.#queues.get(plugin) ?? new Map<string, Queue>();
    const queue = queues.get(sink.key) ?? { plugin, sink, bytes: 0, pending: 0, open: undefined };
    const size = sizeOf(entry);
    // A sink may hold twice what is left free, so those that are down leave room for those that work.
    const free = BACKLOG_BYTES - this.#bytes - size - BATCH_OVERHEAD;
    if (queue.pending >= sink.mostPending || queue.bytes + size > 2 * free) return undefined;
    if (queue.pending === 0) this.#queues.set(plugin, queues.set(sink.key, queue));

    const batch = queue.open ?? this.#open(queue, now);
    batch.entries.push(entry);
    this.#charge(batch, 1, size);
    const isFull = batch.entries.length >= sink.batchSize || batch.bytes >= BATCH_BYTES;
    const latest = batch.openedAt + Math.min(sink.longestWait, LONGEST_WAIT);
    batch.dueAt = isFull ? now : Math.min(latest, now + (sink.quietWait ?? LONGEST_WAIT));
    if (isFull) this.close(batch);
    return batch;
  }

  /** Later entries go to another batch. */
  close(batch: Batch): void {
    if (batch.queue.open === batch) batch.queue.open = undefined;
  }

  /** Lets go of all the batch's entries but `kept`. With none, the batch is done with. */
  reduce(batch: Batch, kept: readonly Entry[] = []): void {
    const { queue } = batch;
    const bytes = kept.reduce((sum, entry) => sum + sizeOf(entry), kept.length > 0 ? BATCH_OVERHEAD : 0);
    this.close(batch);
    this.#charge(batch, kept.length - batch.entries.length, bytes - batch.bytes);
    batch.entries = [...kept];
    if (kept.length === 0 && this.batches.delete(batch) && queue.pending === 0)
      this.#queues.get(queue.plugin)?.delete(queue.sink.key);
  }

  #open(queue: Queue, now: number): Batch {
    const batch = {
      queue,
      openedAt: now,
      entries: [],
      bytes: 0,
      dueAt: now,
      attempts: 0,
      isUnderWay: false,
      tendedUntil: 0,
    };
    queue.open = batch;
    this.batches.add(batch);
    this.#charge(batch, 0, BATCH_OVERHEAD);
    return batch;
  }

  #charge(batch: Batch, entries: number, bytes: number): void {
    batch.bytes += bytes;
    batch.queue.bytes += bytes;
    batch.queue.pending += entries;
    this.#bytes += bytes;
  }
}
