import { LIMITS } from "../limits.ts";
import { addressOf, publicKeyOf, type StoredRecord } from "../records.ts";
import type { Delta } from "../snapshot.ts";
import { newMark, type Version } from "../version.ts";
import type { HistoryPlace, RevisionDetail, RevisionSummary } from "./contract.ts";
import { actionOf } from "./contract.ts";
import { type Change, parseRecord, type Resources } from "./resources.ts";
import type { Tables } from "./tables.ts";

const CHANGES_IN_SUMMARY = 50;
/** A commit is recognised when it is sent again for at least this long, however many revisions follow it. */
const RETRY_WINDOW = 90_000;
const FORGOTTEN_PER_WRITE = 8;

/** An undo log: each revision keeps the former text of what it changed, and nothing else. */
export class History {
  readonly #tables: Tables;
  readonly #resources: Resources;

  constructor(tables: Tables, resources: Resources) {
    this.#tables = tables;
    this.#resources = resources;
  }

  record(entry: Omit<RevisionSummary, "total" | "changes"> & { commitId: string }, changes: readonly Change[]): void {
    const { commitId, ...heading } = entry;
    const summary: RevisionSummary = {
      ...heading,
      mark: newMark(),
      total: changes.length,
      changes: changes.slice(0, CHANGES_IN_SUMMARY).map(({ key, before, after }) => ({
        key: publicKeyOf(addressOf(key)),
        action: actionOf(before, after),
      })),
    };
    this.#tables.run("INSERT INTO revisions VALUES (?, ?, ?)", entry.revision, commitId, JSON.stringify(summary));
    for (const { key, before } of changes) {
      this.#tables.run(
        "INSERT INTO history VALUES (?, ?, ?)",
        entry.revision,
        key,
        before ? JSON.stringify(before) : null,
      );
    }
    const oldest = this.#tables.column<string>(
      "SELECT summary FROM revisions WHERE revision <= ? ORDER BY revision LIMIT ?",
      this.#floor(),
      FORGOTTEN_PER_WRITE,
    );
    const forgotten = oldest
      .map((text): RevisionSummary => JSON.parse(text))
      .findLast(({ time }) => time < entry.time - RETRY_WINDOW)?.revision;
    if (forgotten === undefined) return;
    this.#tables.run("DELETE FROM revisions WHERE revision <= ?", forgotten);
    this.#tables.run("DELETE FROM history WHERE revision <= ?", forgotten);
  }

  revisionOf(commitId: string): number | undefined {
    return this.#tables.column<number>("SELECT revision FROM revisions WHERE commit_id = ?", commitId)[0];
  }

  summaries(most: number): RevisionSummary[] {
    if (most === 0) return [];
    return this.#tables
      .column<string>("SELECT summary FROM revisions ORDER BY revision DESC LIMIT ?", most)
      .map((text) => JSON.parse(text));
  }

  /** Whether the state at `revision` can still be told. */
  reaches(revision: number): boolean {
    const isKept = this.#tables.column("SELECT 1 FROM revisions WHERE revision = ?", revision).length > 0;
    if (isKept && revision > this.#tables.counter("revision") - LIMITS.revisionsKept) return true;
    const floor = this.#floor();
    return revision === floor || (isKept && revision > floor);
  }

  /** Undefined for a revision that is not kept, or that 0.1.0 made. */
  markOf(revision: number): string | undefined {
    const query = "SELECT json_extract(summary, '$.mark') FROM revisions WHERE revision = ?";
    return this.#tables.column<string | null>(query, revision)[0] ?? undefined;
  }

  /** The revision before the oldest that is kept. They are counted, since a recovery skips numbers. */
  #floor(): number {
    const query = "SELECT MIN(revision) FROM (SELECT revision FROM revisions ORDER BY revision DESC LIMIT ?)";
    return (this.#tables.column<number | null>(query, LIMITS.revisionsKept)[0] ?? 1) - 1;
  }

  /** Every resource changed after `revision`, as it stood then. */
  undoTo(revision: number): Map<string, StoredRecord | undefined> {
    // With MIN, SQLite takes the other columns from the row that holds the minimum.
    const query = "SELECT key, before, MIN(revision) FROM history WHERE revision > ? GROUP BY key";
    const rows = this.#tables.rows<{ key: string; before: string | null }>(query, revision);
    return new Map(rows.map(({ key, before }) => [key, parseRecord(before)]));
  }

  /** Replaces former records, oldest first, until `most` is used up. Gives the place to go on from, if there is more. */
  rewrite(
    after: HistoryPlace | undefined,
    most: { rows: number; characters: number },
    redo: (record: StoredRecord, revision: number) => StoredRecord | undefined,
  ): HistoryPlace | undefined {
    // A row at a time, since each can take megabytes.
    const query = `SELECT revision, key, before FROM history WHERE (revision, key) > (?, ?) AND before IS NOT NULL
      ORDER BY revision, key LIMIT 1`;
    let place = after ?? { revision: 0, key: "" };
    for (let rows = 0, characters = 0; rows < most.rows && characters < most.characters; rows++) {
      const [row] = this.#tables.rows<HistoryPlace & { before: string }>(query, place.revision, place.key);
      if (!row) return undefined;
      place = { revision: row.revision, key: row.key };
      characters += row.before.length;
      const record = redo(JSON.parse(row.before), row.revision);
      if (record) this.replace(place, record);
    }
    return place;
  }

  replace({ revision, key }: HistoryPlace, before: StoredRecord): void {
    this.#tables.run(
      "UPDATE history SET before = ? WHERE revision = ? AND key = ?",
      JSON.stringify(before),
      revision,
      key,
    );
  }

  deltaSince(since: number, current: Version): Delta {
    const delta: Delta = { ...current, since, written: [], removed: [] };
    for (const key of this.#tables.column<string>("SELECT DISTINCT key FROM history WHERE revision > ?", since)) {
      const record = this.#resources.get(key);
      if (record) delta.written.push(record);
      else delta.removed.push(addressOf(key));
    }
    return delta;
  }

  changesOf(revision: number): Change[] {
    const later = this.undoTo(revision);
    const rows = this.#tables.rows<{ key: string; before: string | null }>(
      "SELECT key, before FROM history WHERE revision = ?",
      revision,
    );
    return rows.map(({ key, before }) => ({
      key,
      before: parseRecord(before),
      after: later.has(key) ? later.get(key) : this.#resources.get(key),
    }));
  }

  detail(revision: number): RevisionDetail | undefined {
    const [summary] = this.#tables.column<string>("SELECT summary FROM revisions WHERE revision = ?", revision);
    if (!summary || !this.reaches(revision)) return undefined;
    return {
      ...JSON.parse(summary),
      records: this.changesOf(revision).map(({ before, after }) => ({ before, after })),
    };
  }
}
