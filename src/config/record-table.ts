import { ShardedMap } from "../support/sharded-map.ts";
import { firstNotBefore } from "../support/sorted.ts";
import type { StoredRecord } from "./records.ts";

/** The records of one kind in a snapshot, unread. */
export interface Listing {
  /** Sorted. */
  ids: readonly string[];
  /** Where the record of each id lies in the snapshot. */
  starts: readonly number[];
  read(position: number): StoredRecord;
}

/** The records of one kind in a snapshot. One that is listed is read when it is first asked for. */
export class SnapshotRecords {
  /** Those that have been read. */
  readonly known: Map<string, StoredRecord>;
  #listing: Listing | undefined;

  constructor(known = new Map<string, StoredRecord>(), listing?: Listing) {
    this.known = known;
    this.#listing = listing;
  }

  get(id: string): StoredRecord | undefined {
    const known = this.known.get(id);
    if (known || !this.#listing) return known;
    const position = firstNotBefore(this.#listing.ids, id);
    if (this.#listing.ids[position] !== id) return undefined;
    const record = this.#listing.read(position);
    this.known.set(id, record);
    return record;
  }

  all(): ReadonlyMap<string, StoredRecord> {
    const listing = this.#listing;
    if (!listing) return this.known;
    const { ids, starts, read } = listing;
    const records = [...ids.keys()]
      .sort((one, other) => (starts[one] as number) - (starts[other] as number))
      .map((position) => this.known.get(ids[position] as string) ?? read(position));
    // They keep the snapshot's order, whichever were asked for first.
    this.known.clear();
    for (const record of records) this.known.set(record.id, record);
    this.#listing = undefined;
    return this.known;
  }
}

const REMOVED = null;

/** The records of one kind by id: a snapshot's, and what has been written since. An edit copies neither. */
export class RecordTable {
  readonly #snapshot: SnapshotRecords;
  readonly #edits: ShardedMap<StoredRecord | typeof REMOVED>;
  #all: ReadonlyMap<string, StoredRecord> | undefined;

  constructor(snapshot = new SnapshotRecords(), edits = new ShardedMap<StoredRecord | typeof REMOVED>()) {
    this.#snapshot = snapshot;
    this.#edits = edits;
  }

  get(id: string): StoredRecord | undefined {
    const edit = this.#edits.get(id);
    return edit === undefined ? this.#snapshot.get(id) : (edit ?? undefined);
  }

  /** The same Map each time. The first call reads and copies the whole table. */
  all(): ReadonlyMap<string, StoredRecord> {
    this.#all ??= this.#withEdits(this.#snapshot.all());
    return this.#all;
  }

  /** The records that something may have been compiled from. */
  inUse(): Iterable<StoredRecord> {
    return this.#withEdits(this.#snapshot.known).values();
  }

  /** An undefined record stands for a removal. */
  edited(edits: ReadonlyMap<string, StoredRecord | undefined>): RecordTable {
    // A record that came and went since the snapshot leaves nothing behind.
    const entries = [...edits].map(([id, record]) => [id, record ?? (this.#snapshot.get(id) && REMOVED)] as const);
    return new RecordTable(this.#snapshot, this.#edits.edited(entries));
  }

  /** Between two tables on one snapshot, this takes a time that depends only on how much differs. */
  idsDifferingFrom(other: RecordTable): string[] {
    if (other.#snapshot === this.#snapshot) return this.#edits.keysDifferingFrom(other.#edits);
    return [...new Set([...other.all().keys(), ...this.all().keys()])].filter((id) => this.get(id) !== other.get(id));
  }

  #withEdits(records: ReadonlyMap<string, StoredRecord>): ReadonlyMap<string, StoredRecord> {
    const edits = [...this.#edits.entries()].sort(
      ([, one], [, other]) => (one?.modifiedIndex ?? 0) - (other?.modifiedIndex ?? 0),
    );
    if (edits.length === 0) return records;
    const merged = new Map(records);
    for (const [id, record] of edits) {
      if (record) merged.set(id, record);
      else merged.delete(id);
    }
    return merged;
  }
}
