import { BoundedMap } from "../support/bounded-map.ts";
import type { Database } from "../support/database.ts";
import type { Slice } from "./account.ts";

/** It stands beside the counters and leaves their format alone, so a release that knows no slices can still open them. */
const TABLE = `CREATE TABLE slices (
  key TEXT NOT NULL,
  period REAL NOT NULL,
  holder TEXT NOT NULL,
  granted REAL NOT NULL,
  spent REAL NOT NULL,
  renewed_at REAL NOT NULL,
  expires_at REAL NOT NULL,
  PRIMARY KEY (key, period, holder)
) WITHOUT ROWID`;

const COLUMNS = "period, holder, granted, spent, renewed_at AS renewedAt, expires_at AS expiresAt";
const KEYS_IN_MEMORY = 200;

/** The slices that one object has lent. Rows read are billed, so those of the keys in use are kept in memory. */
export class SliceTable {
  readonly #sql: Database["sql"];
  readonly #known = new BoundedMap<string, readonly Slice[]>(KEYS_IN_MEMORY);
  /** Most objects never lend, and are spared the writes that make a table. */
  #exists: boolean;

  constructor(sql: Database["sql"]) {
    this.#sql = sql;
    this.#exists = sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'slices'").toArray().length > 0;
  }

  of(key: string): readonly Slice[] {
    if (!this.#exists) return [];
    return (
      this.#known.get(key) ??
      this.#sql.exec<Pick<Slice, keyof Slice>>(`SELECT ${COLUMNS} FROM slices WHERE key = ?`, key).toArray()
    );
  }

  update(key: string, before: readonly Slice[], after: readonly Slice[]): void {
    this.#known.delete(key);
    // Slices keep their order, and new ones come last.
    let kept = 0;
    const gone = before.filter((slice) => {
      if (slice !== after[kept]) return true;
      kept++;
      return false;
    });
    const written = after.slice(kept);
    if (written.length > 0 && !this.#exists) {
      this.#sql.exec(TABLE);
      this.#exists = true;
    }
    for (const { period, holder } of gone) {
      if (written.some((slice) => slice.period === period && slice.holder === holder)) continue;
      this.#sql.exec("DELETE FROM slices WHERE key = ? AND period = ? AND holder = ?", key, period, holder);
    }
    for (const { period, holder, granted, spent, renewedAt, expiresAt } of written) {
      const row = [key, period, holder, granted, spent, renewedAt, expiresAt];
      this.#sql.exec("REPLACE INTO slices VALUES (?, ?, ?, ?, ?, ?, ?)", ...row);
    }
    if (after.length > 0) this.#known.set(key, after);
  }

  deleteExpired(now: number): void {
    if (this.#exists) this.#sql.exec("DELETE FROM slices WHERE expires_at <= ?", now);
    this.#known.clear();
  }

  /** Undefined when no slice is left. */
  lastExpiry(): number | undefined {
    if (!this.#exists) return undefined;
    const [row] = this.#sql.exec<{ at: number | null }>("SELECT max(expires_at) AS at FROM slices").toArray();
    return row?.at ?? undefined;
  }
}
