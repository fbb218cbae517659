import { type Database, openDatabase, type SqlValue } from "../../support/database.ts";
import type { Orphan } from "./contract.ts";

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

/** A table that 0.1.0 lacks and leaves alone, so that the format stays one which it can open. */
const ADDED_TABLES = "CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID";

type Counter =
  | "revision"
  | "bytes"
  | "published"
  | "publish_after"
  | "publish_failures"
  | "republish_at"
  /** 1 while KV is known to lack the published revision. */
  | "kv_is_behind"
  /** 1 once the store has had to publish under a key of its own. */
  | "has_own_key"
  /** The last revision that was made before the store had an identity. */
  | "last_anonymous"
  /** Revisions before this one have been re-encrypted in the history. */
  | "reencrypted";

interface Notes {
  identity: string;
  orphans: Orphan[];
  /** The ids of DATA_KEY's keys at the last re-encryption. */
  ring: string[];
}

/** The store's SQLite database. */
export class Tables {
  readonly #database: Database;

  constructor(database: Database) {
    openDatabase(database, "the configuration store", STORE_FORMAT, TABLES);
    database.sql.exec(ADDED_TABLES);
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

  note<Name extends keyof Notes>(name: Name): Notes[Name] | undefined {
    const [json] = this.column<string>("SELECT json FROM notes WHERE name = ?", name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  setNote<Name extends keyof Notes>(name: Name, value: Notes[Name]): void {
    this.run("INSERT OR REPLACE INTO notes VALUES (?, ?)", name, JSON.stringify(value));
  }

  setCounter(name: Counter, value: number): void {
    if (value !== this.counter(name)) this.run("INSERT OR REPLACE INTO state VALUES (?, ?)", name, value);
  }
}
