import type { Exchange } from "./exchange.ts";

/** Times are in milliseconds. */
export type Limit =
  | { kind: "fixed" | "sliding"; count: number; window: number }
  | {
      kind: "leaky";
      /** Requests a second. */
      rate: number;
      burst: number;
      /** Says that an allowed request is not made to wait for its turn, so that more can be decided in the isolate. */
      nodelay?: boolean;
    };

export interface Decision {
  allowed: boolean;
  /** Exact for a client that sends one request at a time, and otherwise an estimate. */
  remaining: number;
  /** After a refusal, until a request can pass. Otherwise until the window ends, or until the request's turn. */
  wait: number;
}

/** Counts requests by key, across the whole fleet. */
export interface FleetCounter {
  /** Counts this request, unless that would exceed `limit`. Rejects when the store cannot be reached. */
  charge(exchange: Exchange, key: string, limit: Limit): Promise<Decision>;
  /**
   * Takes one of the key's `most` slots until the response has ended. Gives how many are taken, with this one, or
   * undefined when none is free. Rejects when the store cannot be reached.
   */
  hold(exchange: Exchange, key: string, most: number): Promise<number | undefined>;
}
