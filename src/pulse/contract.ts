import type { Region } from "../config/schemas/active-checks.ts";
import type { Changes } from "../config/store/contract.ts";
import type { Version } from "../config/version.ts";

/** What passes between isolates, relays and the store. Two releases meet during a deployment, so fields are only added. */

/**
 * How soon something should go up, from the least urgent:
 * - `whenever`: with a call that a request makes when the turn has come;
 * - `in-turn`: when the turn has come, even if no further request does;
 * - `soon`: the same, and within 15 s however long the interval is;
 * - `failure`: at once, and then twice a second;
 * - `awaited`: ten times a second, since a request waits for the answer;
 * - `node-out`: at once.
 */
export const URGENCIES = ["whenever", "in-turn", "soon", "failure", "awaited", "node-out"] as const;
export type Urgency = (typeof URGENCIES)[number];

export const ranksAbove = (one: Urgency, other: Urgency | undefined): boolean =>
  other === undefined || URGENCIES.indexOf(one) > URGENCIES.indexOf(other);

/** One object's share of the pulse: a kind of cargo, and the object's name. */
export interface Topic {
  kind: string;
  name: string;
}

export const keyOfTopic = ({ kind, name }: Topic): string => `${kind} ${name}`;

export interface Parcel extends Topic {
  body: unknown;
  urgency: Urgency;
  /** The reply is held a moment for this parcel's answer, if the relay has none. */
  isAwaited?: boolean;
}

/** How far a caller has read a relay's board. */
export interface Cursor {
  /** Differs between relays, and after a restart. */
  board: number;
  position: number;
}

/** An answer that is the same for every isolate. */
export interface Notice {
  body: unknown;
  /** When the object was asked for it. */
  at: number;
}

export interface BoardChanges extends Cursor {
  /** True when these replace all that the caller has read before. */
  isWhole: boolean;
  /** By topic. A notice that the relay can no longer vouch for is undefined. */
  notices: [key: string, notice: Notice | undefined][];
}

/** Where a region's isolates should send their pulse. */
export interface Advice {
  /** How many relays they share. With 0, each calls the objects itself. */
  relays: number;
  /** In a large fleet, even a failure waits for its turn. */
  isLarge: boolean;
  /** Milliseconds. An isolate that has heard nothing for this long starts afresh, since the fleet may have grown. */
  lastsFor: number;
}

export interface PulseRequest {
  region: Region;
  /** How many relays the caller chose among. */
  relays: number;
  /** False for an extra call, made for a request that waits. */
  isBeat: boolean;
  parcels: Parcel[];
  cursor: Cursor | undefined;
}

export interface PulseReply {
  /** For the caller alone, in the order of its parcels. */
  answers: unknown[];
  changes: BoardChanges;
  advice: Advice;
}

export interface RelayApi {
  pulse(request: PulseRequest): Promise<PulseReply>;
}

/** What a relay, or an isolate that is its own, has carried since it last said. */
export interface Load {
  region: Region;
  beats: number;
  /** Each would be a call of its own without a relay. */
  parcels: number;
}

export interface StorePulse {
  /** The versions that isolates hold. Undefined stands for an isolate with no copy. */
  held: (Version | undefined)[];
  load: Load;
  /** Set by an isolate, whose next call is booked: its last `comeBackIn`, or 0. */
  interval?: number | undefined;
}

export interface StoreAnswer {
  version: Version;
  /** In the order of `held`. */
  changes: Changes[];
  /** Set when one of them is "behind". */
  snapshot?: string | undefined;
  /** Absent only from a store that runs 0.1.0. */
  advice?: Advice;
  /** Milliseconds. */
  comeBackIn?: number | undefined;
}

export interface StorePulseApi {
  pulse(request: StorePulse): Promise<StoreAnswer>;
}
