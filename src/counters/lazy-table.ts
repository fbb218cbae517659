import type { Database, SqlValue } from "../support/database.ts";

/**
 * A table of rows with an `expires_at`, made when the first is written, which spares most objects those writes. It leaves
 * the format of the counters alone, so a release that does not know the table can still open them.
 */
export class LazyTable {
  readonly #sql: Database["sql"];
  readonly #name: string;
  readonly #columns: string;
  #exists: boolean;

  constructor(sql: Database["sql"], name: string, columns: string) {
    this.#sql = sql;
    this.#name = name;
    this.#columns = columns;
    this.#exists = sql.exec("SELECT 1 FROM sqlite_master WHERE name = ?", name).toArray().length > 0;
  }

  deleteExpired(now: number): void {
    this.query(`DELETE FROM ${this.#name} WHERE expires_at <= ?`, now);
  }

  /** Undefined when no row is left. */
  lastExpiry(): number | undefined {
    return this.query<{ at: number | null }>(`SELECT max(expires_at) AS at FROM ${this.#name}`)[0]?.at ?? undefined;
  }

  protected query<Row extends Record<string, SqlValue>>(text: string, ...values: SqlValue[]): Row[] {
    return this.#exists ? this.#sql.exec<Row>(text, ...values).toArray() : [];
  }

  protected put(...row: SqlValue[]): void {
    if (!this.#exists) this.#sql.exec(`CREATE TABLE ${this.#name} (${this.#columns}) WITHOUT ROWID`);
    this.#exists = true;
    this.#sql.exec(`REPLACE INTO ${this.#name} VALUES (${row.map(() => "?").join(", ")})`, ...row);
  }
}
