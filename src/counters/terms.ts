import type { Decision, Limit } from "../plugin-api/index.ts";

/**
 * What isolates and RateLimiter objects say to each other. Two releases meet during a deployment, so fields are only
 * added. Times are milliseconds from the moment of the object's answer, since no two machines share a clock.
 */

export interface Charge {
  key: string;
  limit: Limit;
  /** Unique to the request and without spaces, so that a call repeated after a lost reply counts once. */
  ticket: string;
}

export interface Verdict extends Decision {
  /** Set while slices are out: they may come back, so a spent quota is only known to stay spent for this long. */
  holdsFor?: number;
}

/** Its counts are running totals, so a call that is repeated, late or unanswered does no harm. */
export interface LeaseRequest {
  key: string;
  limit: Limit;
  holder: string;
  spent: [period: number, requests: number][];
  /** Those of the periods whose windows have ended. */
  ended: number[];
  /** Requests a second that the holder expects. With 0 it gives everything back, and never spends again. */
  rate: number;
}

export interface Grant {
  /** Names the window that the slice is part of. */
  period: number;
  /** The total that the holder may spend in that period. */
  granted: number;
  /** The requests that remain for the whole fleet, plus those that the holder has spent. */
  quota: number;
  startsIn: number;
  endsIn: number;
  windowEndsIn: number;
}

export interface Slot {
  key: string;
  /** Unique to the request. */
  ticket: string;
}

export interface SlotRequest extends Slot {
  most: number;
  /** Tickets of the same key whose requests have ended. */
  vacated: string[];
}

/** What an isolate needs of a RateLimiter object. */
export interface CounterApi {
  charge(charge: Charge): Promise<Verdict>;
  lease(request: LeaseRequest): Promise<Grant[]>;
  /** How many requests hold a slot, with this one. Undefined when none is free. */
  occupy(request: SlotRequest): Promise<number | undefined>;
  renew(slot: Slot): Promise<void>;
  vacate(slot: Slot): Promise<void>;
}

export const SLOT_LIFE = 30_000;
export const SLICE_LIFE = 10_000;
export const SMALLEST_SLICE = 10;

/** Seconds by which slices may put a request before or behind its turn, where requests are held back to a rate. */
const PACING_ERROR = 0.1;

/** The most that can be out in slices. Were all of it lost, nine tenths of the limit would still be there. */
export function lendable(limit: Limit): number {
  if (limit.kind !== "leaky") return limit.count / 10;
  return limit.nodelay ? limit.burst / 10 : Math.min(limit.burst / 10, limit.rate * PACING_ERROR);
}
