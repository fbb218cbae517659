import { hashText } from "./hash.ts";

const SHARDS = 256;
const shardOf = (key: string) => (hashText(key) >>> 0) % SHARDS;

type Shard<Value> = ReadonlyMap<string, Value>;

/** A map that is never changed. An edit makes another, which copies only the shards that it touches. */
export class ShardedMap<Value> {
  /** Sparse. A shard that an edit leaves alone stays the same object. */
  readonly shards: readonly (Shard<Value> | undefined)[];

  constructor(shards: readonly (Shard<Value> | undefined)[] = []) {
    this.shards = shards;
  }

  get(key: string): Value | undefined {
    return this.shards.length === 0 ? undefined : this.shards[shardOf(key)]?.get(key);
  }

  *entries(): Iterable<[string, Value]> {
    for (const shard of this.shards) if (shard) yield* shard;
  }

  /** An undefined value removes its key. */
  edited(edits: Iterable<readonly [string, Value | undefined]>): ShardedMap<Value> {
    const copies = new Map<number, Map<string, Value>>();
    for (const [key, value] of edits) {
      const position = shardOf(key);
      if (value === undefined && !(copies.get(position) ?? this.shards[position])?.has(key)) continue;
      const copy = copies.get(position) ?? new Map(this.shards[position]);
      copies.set(position, copy);
      if (value === undefined) copy.delete(key);
      else copy.set(key, value);
    }
    if (copies.size === 0) return this;
    const shards = [...this.shards];
    for (const [position, copy] of copies) shards[position] = copy;
    return new ShardedMap(shards);
  }

  /** The keys whose values differ between the two. It reads only the shards that they do not share. */
  keysDifferingFrom(other: ShardedMap<Value>): string[] {
    const keys: string[] = [];
    for (let position = 0; other !== this && position < SHARDS; position++) {
      const [ours, theirs] = [this.shards[position], other.shards[position]];
      if (ours === theirs) continue;
      for (const [key, value] of ours ?? []) if (theirs?.get(key) !== value) keys.push(key);
      for (const key of theirs?.keys() ?? []) if (!ours?.has(key)) keys.push(key);
    }
    return keys;
  }
}
