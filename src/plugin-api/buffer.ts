import type { Entry } from "../telemetry/shipping/sink.ts";
import type { Exchange } from "./exchange.ts";

export type { Sink } from "../telemetry/shipping/sink.ts";

/** Sends entries in batches, in the background. All the buffers of an isolate share one bound. */
export interface EntryBuffer<Item extends Entry = string> {
  /** Call it from `log` or an `onEnd` listener. It never waits or throws, and an entry that is dropped is counted. */
  add(exchange: Exchange, entry: Item): void;
}
