import { type Database, openDatabase, type SqlValue } from "../../support/database.ts";

const STORE_FORMAT = 1;

const TABLES = `
  CREATE TABLE state (name TEXT PRIMARY KEY, value INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE resources (key TEXT PRIMARY KEY, expires_at INTEGER, record TEXT NOT NULL);
  CREATE INDEX resources_by_expiry ON resources (expires_at) WHERE expires_at IS NOT NULL;
  CREATE TABLE links (target TEXT NOT NULL, holder TEXT NOT NULL, PRIMARY KEY (target, holder)) WITHOUT ROWID;
  CREATE TABLE revisions (revision INTEGER PRIMARY KEY, commit_id TEXT NOT NULL, summary TEXT NOT NULL);
  CREATE INDEX revisions_by_commit ON revisions (commit_id);
  CREATE TABLE history (revision INTEGER NOT NULL, key TEXT NOT NULL, before TEXT, PRIMARY KEY (revision, key));
  CREATE TABLE checkers (name TEXT PRIMARY KEY, settings TEXT NOT NULL);
  CREATE TABLE outbox (name TEXT PRIMARY KEY, revision INTEGER NOT NULL, due_at INTEGER NOT NULL, attempts INTEGER NOT NULL, settings TEXT NOT NULL);
`;

type Counter = "revision" | "bytes" | "published" | "publish_after" | "publish_failures" | "republish_at";

/** The store's SQLite database. */
export class Tables {
  readonly #database: Database;

  constructor(database: Database) {
    openDatabase(database, "the configuration store", STORE_FORMAT, TABLES);
    this.#database = database;
  }

  rows<Row extends Record<string, SqlValue>>(query: string, ...values: SqlValue[]): Row[] {
    return this.#database.sql.exec<Row>(query, ...values).toArray();
  }

  /** The values of a query that selects one column. */
  column<Value extends SqlValue>(query: string, ...values: SqlValue[]): Value[] {
    return this.rows(query, ...values).map((row) => Object.values(row)[0] as Value);
  }

  run(statement: string, ...values: SqlValue[]): void {
    this.rows(statement, ...values);
  }

  /** All of `work` or, if it throws, none. */
  transaction<Result>(work: () => Result): Result {
    return this.#database.transactionSync(work);
  }

  counter(name: Counter): number {
    return this.column<number>("SELECT value FROM state WHERE name = ?", name)[0] ?? 0;
  }

  setCounter(name: Counter, value: number): void {
    if (value !== this.counter(name)) this.run("INSERT OR REPLACE INTO state VALUES (?, ?)", name, value);
  }
}
