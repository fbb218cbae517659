import { BoundedMap } from "../support/bounded-map.ts";
import type { Database } from "../support/database.ts";
import type { Slice } from "./account.ts";
import { LazyTable } from "./lazy-table.ts";

const COLUMNS = `
  key TEXT NOT NULL,
  period REAL NOT NULL,
  holder TEXT NOT NULL,
  granted REAL NOT NULL,
  spent REAL NOT NULL,
  renewed_at REAL NOT NULL,
  expires_at REAL NOT NULL,
  PRIMARY KEY (key, period, holder)`;

const FIELDS = "period, holder, granted, spent, renewed_at AS renewedAt, expires_at AS expiresAt";
const KEYS_IN_MEMORY = 200;

/** The slices that one object has lent. Rows read are billed, so those of the keys in use are kept in memory. */
export class SliceTable extends LazyTable {
  readonly #known = new BoundedMap<string, readonly Slice[]>(KEYS_IN_MEMORY);

  constructor(sql: Database["sql"]) {
    super(sql, "slices", COLUMNS);
  }

  of(key: string): readonly Slice[] {
    return (
      this.#known.get(key) ?? this.query<Pick<Slice, keyof Slice>>(`SELECT ${FIELDS} FROM slices WHERE key = ?`, key)
    );
  }

  update(key: string, before: readonly Slice[], after: readonly Slice[]): void {
    this.#known.delete(key);
    // Slices keep their order, and new ones come last.
    let kept = 0;
    const gone: Slice[] = [];
    for (const slice of before) {
      if (slice === after[kept]) kept++;
      else gone.push(slice);
    }
    const written = after.slice(kept);
    for (const { period, holder } of gone) {
      if (written.some((slice) => slice.period === period && slice.holder === holder)) continue;
      this.query("DELETE FROM slices WHERE key = ? AND period = ? AND holder = ?", key, period, holder);
    }
    for (const { period, holder, granted, spent, renewedAt, expiresAt } of written)
      this.put(key, period, holder, granted, spent, renewedAt, expiresAt);
    if (after.length > 0) this.#known.set(key, after);
  }

  override deleteExpired(now: number): void {
    super.deleteExpired(now);
    this.#known.clear();
  }
}
