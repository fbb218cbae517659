import { KINDS, type Kind, type StoredRecord } from "./records.ts";
import type { ResourceValues } from "./schemas/resources.ts";
import type { Delta, Snapshot } from "./snapshot.ts";

export type RecordOf<K extends Kind> = StoredRecord<ResourceValues[K]>;
type Tables = Record<Kind, Map<string, StoredRecord>>;

const NEVER = Number.POSITIVE_INFINITY;
const emptyTables = () => Object.fromEntries(KINDS.map((kind) => [kind, new Map()])) as Tables;

/**
 * One revision, never changed once made. A record that a later revision leaves alone stays the same
 * object there, so whatever was compiled from it, and its live state, carries over.
 */
export class Configuration {
  static readonly EMPTY = new Configuration(0, emptyTables(), NEVER);

  readonly revision: number;
  readonly #tables: Tables;
  /** No record expires before this. */
  readonly #nextExpiry: number;

  private constructor(revision: number, tables: Tables, nextExpiry: number) {
    this.revision = revision;
    this.#tables = tables;
    this.#nextExpiry = nextExpiry;
  }

  /** The same Map as in the revision before when a delta touched nothing of this kind. */
  all<K extends Kind>(kind: K): ReadonlyMap<string, RecordOf<K>> {
    // Values were checked against their schema when written.
    return this.#tables[kind] as ReadonlyMap<string, unknown> as ReadonlyMap<string, RecordOf<K>>;
  }

  get<K extends Kind>(kind: K, id: string | number): RecordOf<K> | undefined {
    return this.all(kind).get(String(id));
  }

  withSnapshot({ revision, records }: Snapshot): Configuration {
    if (revision <= this.revision) return this;
    const tables = emptyTables();
    let nextExpiry = NEVER;
    for (const record of records) {
      const known = this.#tables[record.kind]?.get(record.id);
      // A kind from a later release is passed over, as isolates of two releases overlap during a deployment.
      tables[record.kind]?.set(record.id, known?.modifiedIndex === record.modifiedIndex ? known : record);
      if (record.expiresAt !== undefined && record.expiresAt < nextExpiry) nextExpiry = record.expiresAt;
    }
    return new Configuration(revision, tables, nextExpiry);
  }

  withDelta({ since, revision, written, removed }: Delta): Configuration {
    if (revision <= this.revision || since > this.revision) return this;
    const tables = { ...this.#tables };
    for (const kind of new Set([...written, ...removed].map((address) => address.kind)))
      tables[kind] = new Map(tables[kind]);
    for (const { kind, id } of removed) tables[kind].delete(id);
    for (const record of written) {
      if (record.modifiedIndex > this.revision) tables[record.kind].set(record.id, record);
    }
    const nextExpiry = written.reduce(
      (soonest, record) => Math.min(soonest, record.expiresAt ?? NEVER),
      this.#nextExpiry,
    );
    return new Configuration(revision, tables, nextExpiry);
  }

  /** Drops what `ttl` has ended, ahead of the revision in which the store does. */
  withoutExpired(now: number): Configuration {
    if (now < this.#nextExpiry) return this;
    const tables = emptyTables();
    let nextExpiry = NEVER;
    for (const record of KINDS.flatMap((kind) => [...this.#tables[kind].values()])) {
      const expiresAt = record.expiresAt ?? NEVER;
      if (expiresAt <= now) continue;
      tables[record.kind].set(record.id, record);
      nextExpiry = Math.min(nextExpiry, expiresAt);
    }
    return new Configuration(this.revision, tables, nextExpiry);
  }
}
