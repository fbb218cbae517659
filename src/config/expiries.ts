import { remember } from "../support/bounded-map.ts";
import { ShardedMap } from "../support/sharded-map.ts";
import { type Address, addressOf } from "./records.ts";

const NEVER = Number.POSITIVE_INFINITY;

type Shard = ReadonlyMap<string, number>;

const soonestByShard = new WeakMap<Shard, number>();
const soonestIn = (shard: Shard | undefined): number =>
  shard ? remember(soonestByShard, shard, () => Math.min(...shard.values())) : NEVER;

/** When each `ttl` ends, by the record's key. Renewing one does not read the others. */
export class Expiries {
  static readonly NONE = new Expiries(new ShardedMap());

  readonly next: number;
  readonly #times: ShardedMap<number>;

  private constructor(times: ShardedMap<number>) {
    this.#times = times;
    this.next = times.shards.reduce((soonest, shard) => Math.min(soonest, soonestIn(shard)), NEVER);
  }

  /** An undefined time stands for a record that has no `ttl`, or is gone. */
  edited(edits: Iterable<readonly [string, number | undefined]>): Expiries {
    const times = this.#times.edited(edits);
    return times === this.#times ? this : new Expiries(times);
  }

  endedBy(time: number): Address[] {
    return this.#times.shards
      .flatMap((shard) => (shard && soonestIn(shard) <= time ? [...shard] : []))
      .filter(([, end]) => end <= time)
      .map(([key]) => addressOf(key));
  }
}
