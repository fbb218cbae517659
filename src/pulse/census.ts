import { remember } from "../support/bounded-map.ts";
import type { Advice, Load } from "./contract.ts";
import { Meter } from "./meter.ts";

/** Busy isolates. With an interval under a second, each counts for more than one. */
const LARGE_FLEET = 125;
/** The rates from here on are per second. Past this many calls, relays make fewer than the isolates would, unless there are only a few isolates. */
const COSTLY_CALLS = 300;
const FEW_BEATS = 10;
const BEATS_PER_RELAY = 200;
const PARCELS_PER_RELAY = 10_000;
/** Each relay asks the store up to four times a second, and there are four regions. */
const MOST_RELAYS = 24;
/** A fleet counts as its peak over this many intervals, so that a lull moves nobody. */
const SPANS_KEPT = 10;
/** Advice lapses before more quiet isolates hold it than an object can take, should all wake together. */
const HOLDERS_PER_OBJECT = 300;
export const LEAST_ADVICE_INTERVALS = 3;

class Meters {
  readonly beats: Meter;
  readonly parcels: Meter;

  constructor(interval: number) {
    this.beats = new Meter(Math.max(interval, 1000), SPANS_KEPT);
    this.parcels = new Meter(Math.max(interval, 1000), SPANS_KEPT);
  }

  count({ beats, parcels }: Load, now: number): Omit<Load, "region"> {
    this.beats.add(beats, now);
    this.parcels.add(parcels, now);
    return { beats: this.beats.peakPerSecond(now), parcels: this.parcels.peakPerSecond(now) };
  }
}

/** The size of the fleet, as the store learns it from every pulse. It is kept in memory only. */
export class Census {
  readonly #interval: number;
  readonly #fleet: Meters;
  readonly #regions = new Map<string, Meters>();

  constructor(interval: number) {
    this.#interval = interval;
    this.#fleet = new Meters(interval);
  }

  count(load: Load, now: number): Advice {
    const fleet = this.#fleet.count(load, now);
    const region = remember(this.#regions, load.region, () => new Meters(this.#interval)).count(load, now);
    const isLarge = fleet.beats * Math.max(this.#interval / 1000, 1) > LARGE_FLEET;
    const isCostly = fleet.beats > FEW_BEATS && fleet.beats + fleet.parcels > COSTLY_CALLS;
    const needed = Math.ceil(Math.max(region.beats / BEATS_PER_RELAY, region.parcels / PARCELS_PER_RELAY, 1));
    const relays = isLarge || isCostly ? Math.min(needed, MOST_RELAYS) : 0;
    const beatsPerObject = Math.max(relays > 0 ? region.beats / relays : fleet.beats, 1);
    const lastsFor = Math.max((HOLDERS_PER_OBJECT / beatsPerObject) * 1000, LEAST_ADVICE_INTERVALS * this.#interval);
    return { relays, isLarge, lastsFor };
  }
}
