import { Expiries } from "./expiries.ts";
import { RecordTable, SnapshotRecords } from "./record-table.ts";
import { type Address, KINDS, type Kind, keyOf, type StoredRecord } from "./records.ts";
import type { ResourceValues } from "./schemas/resources.ts";
import type { Delta, Snapshot } from "./snapshot.ts";
import type { ListedSnapshot } from "./snapshot-directory.ts";
import { isLater, type Version } from "./version.ts";

export type RecordOf<K extends Kind> = StoredRecord<ResourceValues[K]>;
type Tables = Record<Kind, RecordTable>;

const byKind = <Value>(make: (kind: Kind) => Value) =>
  Object.fromEntries(KINDS.map((kind) => [kind, make(kind)])) as Record<Kind, Value>;

/** A kind from a later release is passed over, as isolates of two releases overlap during a deployment. */
function contentsOf(snapshot: Snapshot | ListedSnapshot) {
  if ("listings" in snapshot) {
    const { listings, expiries, routeTerms, readText } = snapshot;
    return {
      records: byKind((kind) => new SnapshotRecords(new Map(), listings[kind])),
      expiries,
      source: { routeTerms, readText },
    };
  }
  const records = byKind(() => new SnapshotRecords());
  const expiries: [string, number][] = [];
  for (const record of snapshot.records) {
    if (!records[record.kind]) continue;
    records[record.kind].known.set(record.id, record);
    if (record.expiresAt !== undefined) expiries.push([keyOf(record), record.expiresAt]);
  }
  return { records, expiries, source: {} };
}

/**
 * One revision, never changed once made. A record that a later revision leaves alone stays the same
 * object there, so whatever was compiled from it, and its live state, carries over.
 */
export class Configuration {
  static readonly EMPTY = new Configuration(
    { revision: 0 },
    byKind(() => new RecordTable()),
    Expiries.NONE,
  );

  readonly version: Version;
  readonly revision: number;
  /** When the first `ttl` ends. */
  readonly nextExpiry: number;
  /** The snapshot's revision, from which deltas led to this one. */
  readonly origin: Configuration;
  /** The index of routes, on a revision whose snapshot brought one. */
  readonly routeTerms: readonly string[] | undefined;
  /** On such a revision, gives its records as JSON text, which is quicker to search than they are to parse. */
  readonly readText: (() => string) | undefined;
  readonly #tables: Tables;
  readonly #expiries: Expiries;

  private constructor(
    version: Version,
    tables: Tables,
    expiries: Expiries,
    source: { origin?: Configuration; routeTerms?: readonly string[]; readText?: () => string } = {},
  ) {
    this.version = version;
    this.revision = version.revision;
    this.nextExpiry = expiries.next;
    this.origin = source.origin ?? this;
    this.routeTerms = source.routeTerms;
    this.readText = source.readText;
    this.#tables = tables;
    this.#expiries = expiries;
  }

  /**
   * The same Map as in the revision before when a delta touched nothing of this kind. Otherwise it reads every record
   * of the kind, so what serves requests keeps a `SharedIndex` of any kind that can be large.
   */
  all<K extends Kind>(kind: K): ReadonlyMap<string, RecordOf<K>> {
    // Values were checked against their schema when written.
    return this.#tables[kind].all() as ReadonlyMap<string, unknown> as ReadonlyMap<string, RecordOf<K>>;
  }

  get<K extends Kind>(kind: K, id: string | number): RecordOf<K> | undefined {
    return this.#tables[kind].get(String(id)) as RecordOf<K> | undefined;
  }

  /** What was written or removed between the two. If they have one origin, it reads nothing else. */
  differencesFrom(other: Configuration, kinds: readonly Kind[] = KINDS): Address[] {
    return kinds.flatMap((kind) =>
      this.#tables[kind].idsDifferingFrom(other.#tables[kind]).map((id) => ({ kind, id })),
    );
  }

  withSnapshot(snapshot: Snapshot | ListedSnapshot): Configuration {
    if (this !== Configuration.EMPTY && !isLater(snapshot, this.version)) return this;
    // Two stores can give different records the same index.
    const isSameStore = snapshot.identity === this.version.identity;
    const isUnchanged = (held: StoredRecord, record: StoredRecord | undefined) =>
      held.modifiedIndex === record?.modifiedIndex && (isSameStore || JSON.stringify(held) === JSON.stringify(record));
    const { records, expiries, source } = contentsOf(snapshot);
    const tables = byKind((kind) => {
      for (const held of this.#tables[kind].inUse())
        if (isUnchanged(held, records[kind].get(held.id))) records[kind].known.set(held.id, held);
      return new RecordTable(records[kind]);
    });
    return new Configuration(this.#following(snapshot), tables, Expiries.NONE.edited(expiries), source);
  }

  /** Takes a time that depends on the delta, not on the rest. */
  withDelta(delta: Delta): Configuration {
    const { identity, since, revision, written, removed } = delta;
    const isSameStore = identity === undefined || identity === this.version.identity || this.revision === 0;
    if (!isSameStore || revision <= this.revision || since > this.revision) return this;
    const fresh = written.filter((record) => record.modifiedIndex > this.revision);
    return this.#edited(this.#following(delta), fresh, removed);
  }

  /** Drops what `ttl` had ended by `time`, ahead of the revision in which the store does. */
  withoutExpired(time: number): Configuration {
    return time < this.nextExpiry ? this : this.#edited(this.version, [], this.#expiries.endedBy(time));
  }

  /** A store that still runs 0.1.0 names no identity, and is the same store all the same. */
  #following({ identity = this.version.identity, revision, mark }: Version): Version {
    return { identity, revision, mark };
  }

  #edited(version: Version, written: readonly StoredRecord[], removed: readonly Address[]): Configuration {
    const edits = byKind(() => new Map<string, StoredRecord | undefined>());
    for (const { kind, id } of removed) edits[kind]?.set(id, undefined);
    for (const record of written) edits[record.kind]?.set(record.id, record);
    const tables = byKind((kind) =>
      edits[kind].size > 0 ? this.#tables[kind].edited(edits[kind]) : this.#tables[kind],
    );
    const expiries = this.#expiries.edited(
      KINDS.flatMap((kind) =>
        [...edits[kind]].map(([id, record]) => [keyOf({ kind, id }), record?.expiresAt] as const),
      ),
    );
    return new Configuration(version, tables, expiries, { origin: this.origin });
  }
}
