import { RecordTable } from "./record-table.ts";
import { type Address, KINDS, type Kind, type StoredRecord } from "./records.ts";
import type { ResourceValues } from "./schemas/resources.ts";
import type { Delta, Snapshot } from "./snapshot.ts";
import { isLater, type Version } from "./version.ts";

export type RecordOf<K extends Kind> = StoredRecord<ResourceValues[K]>;
type Tables = Record<Kind, RecordTable>;

const NEVER = Number.POSITIVE_INFINITY;
const byKind = <Value>(make: (kind: Kind) => Value) =>
  Object.fromEntries(KINDS.map((kind) => [kind, make(kind)])) as Record<Kind, Value>;
const hasTtl = (record: StoredRecord) => record.expiresAt !== undefined;

/**
 * One revision, never changed once made. A record that a later revision leaves alone stays the same
 * object there, so whatever was compiled from it, and its live state, carries over.
 */
export class Configuration {
  static readonly EMPTY = new Configuration(
    { revision: 0 },
    byKind(() => new RecordTable()),
    [],
  );

  readonly version: Version;
  readonly revision: number;
  /** When the first `ttl` ends. */
  readonly nextExpiry: number;
  readonly #tables: Tables;
  readonly #expiring: readonly StoredRecord[];

  private constructor(version: Version, tables: Tables, expiring: readonly StoredRecord[]) {
    this.version = version;
    this.revision = version.revision;
    this.nextExpiry = expiring.reduce((soonest, record) => Math.min(soonest, record.expiresAt ?? NEVER), NEVER);
    this.#tables = tables;
    this.#expiring = expiring;
  }

  /** The same Map as in the revision before when a delta touched nothing of this kind. */
  all<K extends Kind>(kind: K): ReadonlyMap<string, RecordOf<K>> {
    // Values were checked against their schema when written.
    return this.#tables[kind].all() as ReadonlyMap<string, unknown> as ReadonlyMap<string, RecordOf<K>>;
  }

  get<K extends Kind>(kind: K, id: string | number): RecordOf<K> | undefined {
    return this.#tables[kind].get(String(id)) as RecordOf<K> | undefined;
  }

  withSnapshot(snapshot: Snapshot): Configuration {
    if (this !== Configuration.EMPTY && !isLater(snapshot, this.version)) return this;
    // Two stores can give different records the same index.
    const isSameStore = snapshot.identity === this.version.identity;
    const isUnchanged = (known: StoredRecord, record: StoredRecord) =>
      known.modifiedIndex === record.modifiedIndex && (isSameStore || JSON.stringify(known) === JSON.stringify(record));
    const maps = byKind(() => new Map<string, StoredRecord>());
    const expiring: StoredRecord[] = [];
    for (const record of snapshot.records) {
      // A kind from a later release is passed over, as isolates of two releases overlap during a deployment.
      if (!maps[record.kind]) continue;
      const known = this.#tables[record.kind].get(record.id);
      const kept = known && isUnchanged(known, record) ? known : record;
      maps[kept.kind].set(kept.id, kept);
      if (hasTtl(kept)) expiring.push(kept);
    }
    const tables = byKind((kind) => new RecordTable(maps[kind]));
    return new Configuration(this.#following(snapshot), tables, expiring);
  }

  /** Takes a time that depends on the delta and on how many records have a `ttl`, not on the rest. */
  withDelta(delta: Delta): Configuration {
    const { identity, since, revision, written, removed } = delta;
    const isSameStore = identity === undefined || identity === this.version.identity || this.revision === 0;
    if (!isSameStore || revision <= this.revision || since > this.revision) return this;
    const fresh = written.filter((record) => record.modifiedIndex > this.revision);
    return this.#edited(this.#following(delta), fresh, removed);
  }

  /** Drops what `ttl` had ended by `time`, ahead of the revision in which the store does. */
  withoutExpired(time: number): Configuration {
    if (time < this.nextExpiry) return this;
    const ended = this.#expiring.filter((record) => (record.expiresAt ?? NEVER) <= time);
    return this.#edited(this.version, [], ended);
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
    const expiring = [
      ...this.#expiring.filter(({ kind, id }) => !edits[kind].has(id)),
      ...written.filter((record) => hasTtl(record) && edits[record.kind]),
    ];
    return new Configuration(version, tables, expiring);
  }
}
