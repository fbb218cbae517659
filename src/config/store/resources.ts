import { Buffer } from "node:buffer";
import { groupOf, keyOf, type StoredRecord } from "../records.ts";
import type { Tables } from "./tables.ts";

/** One resource before and after a revision. At least one side is there. */
export interface Change {
  key: string;
  before: StoredRecord | undefined;
  after: StoredRecord | undefined;
}

export const parseRecord = (text: string | null | undefined): StoredRecord | undefined =>
  text ? JSON.parse(text) : undefined;
export const sizeOf = (record: StoredRecord | undefined): number =>
  record ? Buffer.byteLength(JSON.stringify(record)) : 0;

const linksOf = (record: StoredRecord | undefined) => [
  ...(record?.references ?? []).map(keyOf),
  ...(record?.claims ?? []),
];

/** The current resources, with an index of who refers to or claims what. */
export class Resources {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  get(key: string): StoredRecord | undefined {
    return parseRecord(this.#tables.column<string>("SELECT record FROM resources WHERE key = ?", key)[0]);
  }

  has(key: string): boolean {
    return this.#tables.column("SELECT 1 FROM resources WHERE key = ?", key).length > 0;
  }

  startingWith(prefix: string): StoredRecord[] {
    // Keys are ASCII, and DEL sorts after all that they can hold.
    const query = "SELECT record FROM resources WHERE key >= ? AND key < ? ORDER BY key";
    return this.#tables.column<string>(query, prefix, `${prefix}\x7f`).map((text) => JSON.parse(text));
  }

  expiredBy(now: number): string[] {
    return this.#tables.column<string>("SELECT key FROM resources WHERE expires_at <= ?", now);
  }

  nextExpiry(): number | undefined {
    return this.#tables.column<number>(
      "SELECT expires_at FROM resources WHERE expires_at IS NOT NULL ORDER BY expires_at LIMIT 1",
    )[0];
  }

  /** The key of a resource, other than `except`, that refers to `target` or claims it. */
  holderOf(target: string, except = ""): string | undefined {
    const query = "SELECT holder FROM links WHERE target = ? AND holder != ? ORDER BY holder LIMIT 1";
    return this.#tables.column<string>(query, target, except)[0];
  }

  /** The key of a resource whose claim cannot stand beside the one that `claimant` makes. */
  rivalOf(claim: string, claimant: string): string | undefined {
    const group = groupOf(claim);
    if (group === undefined) return this.holderOf(claim, claimant);
    // Two ranges, so that the members who agree are never read.
    const query = "SELECT holder FROM links WHERE target > ? AND target < ? LIMIT 1";
    const between = (low: string, high: string) => this.#tables.column<string>(query, low, high)[0];
    return between(group, claim) ?? between(claim, `${group}\x7f`);
  }

  apply(changes: readonly Change[]): void {
    const tables = this.#tables;
    let bytes = tables.counter("bytes");
    for (const { key, before, after } of changes) {
      for (const target of linksOf(before))
        tables.run("DELETE FROM links WHERE target = ? AND holder = ?", target, key);
      for (const target of linksOf(after)) tables.run("INSERT OR IGNORE INTO links VALUES (?, ?)", target, key);
      if (after)
        tables.run(
          "INSERT OR REPLACE INTO resources VALUES (?, ?, ?)",
          key,
          after.expiresAt ?? null,
          JSON.stringify(after),
        );
      else tables.run("DELETE FROM resources WHERE key = ?", key);
      bytes += sizeOf(after) - sizeOf(before);
    }
    tables.setCounter("bytes", bytes);
  }

  /** Every record as JSON text. */
  texts(): string[] {
    return this.#tables.column<string>("SELECT record FROM resources");
  }
}
