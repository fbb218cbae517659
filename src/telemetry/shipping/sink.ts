/** A log line or a span, ready to send. It is plain data, since it outlives its request. */
export type Entry = string | Uint8Array;

/** What became of the entries that a receiver did not take, when it took or judged each by itself. */
export interface Shortfall<Item extends Entry> {
  /** How many it will never take. */
  refused: number;
  /** Those that are worth another attempt. */
  again?: readonly Item[];
  /** For the gateway's own log. */
  cause: string;
}

/** Where entries go, and how they are batched. Times are in milliseconds. */
export interface Sink<Item extends Entry = string> {
  /** A plugin's sinks with one key share their batches, so put all that they depend on in it. It is never shown. */
  key: string;
  /** The most entries in a batch. */
  batchSize: number;
  /** A batch goes once its oldest entry has waited this long, or 10 s if that is less. */
  longestWait: number;
  /** It also goes once it has gained no entry for this long. */
  quietWait?: number;
  /** The most entries that may be waiting or under way. Later ones are dropped. */
  mostPending: number;
  /** For one attempt, and 15 s at most. */
  timeout: number;
  retries: number;
  retryDelay: number;
  /**
   * Makes one attempt, with one call at a time, and gives `signal` to each `fetch`. It rejects to have the whole batch
   * tried again. It may run in any request, so it must keep nothing of one.
   */
  send(entries: readonly Item[], signal: AbortSignal): Promise<Shortfall<Item> | undefined> | Promise<void>;
}
