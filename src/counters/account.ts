import type { Limit } from "../plugin-api/index.ts";
import type { Counter } from "./algorithms.ts";

/** A part of a quota that an isolate may spend without asking. */
export interface Slice {
  holder: string;
  /** When its window opens. A bucket has only period 0. */
  period: number;
  granted: number;
  /** As last reported, at `renewedAt`. */
  spent: number;
  renewedAt: number;
  /** From then on it has no bearing on any decision. */
  expiresAt: number;
}

/** All that is known of one key. A slice is replaced and never altered, which is how the store sees what to write. */
export interface Account {
  counter: Counter | undefined;
  slices: readonly Slice[];
}

export type Room = Pick<Slice, "period" | "expiresAt"> & {
  opensAt: number;
  closesAt: number;
  /** Requests that nobody has used or been lent. */
  free: number;
};

/** How one kind of limit counts its slices. */
export interface Ledger {
  /** Applies what the passing of time has done. Every other method takes an account that has been through it. */
  catchUp(account: Account, now: number): Account;
  /** The limit for a request that has no slice. */
  unlent(account: Account): Limit;
  /** The periods that slices can be cut from, the present one first. */
  rooms(account: Account, now: number): [Room, ...Room[]];
  /** How far the counter may overstate the truth because of slices that are gone. */
  doubt(account: Account, now: number): number;
  /** The counter once `before` has become `after`. */
  record(counter: Counter | undefined, before: Slice, after: Slice, now: number): Counter | undefined;
}

export const unsettled = (slices: readonly Slice[]): number =>
  slices.reduce((sum, { granted, spent }) => sum + granted - spent, 0);
