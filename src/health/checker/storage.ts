import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { type Database, openDatabase } from "../../support/database.ts";
import { type CheckerState, emptyState } from "./state.ts";

const HEALTH_FORMAT = 1;
const TABLES = "CREATE TABLE checker (part TEXT PRIMARY KEY, json TEXT NOT NULL);";
/** Unlike a REPLACE, this leaves the index alone, and so is billed as one row. */
const UPSERT = "INSERT INTO checker VALUES (?, ?) ON CONFLICT (part) DO UPDATE SET json = excluded.json";

/** Two rows: the settings, with credentials as the store holds them, and the state, which changes more often. */
export class CheckerStorage {
  readonly #database: Database;

  constructor(database: Database) {
    openDatabase(database, "the health object", HEALTH_FORMAT, TABLES);
    this.#database = database;
  }

  load(): { settings: CheckerSettings | undefined; state: CheckerState } {
    const rows = this.#database.sql.exec<{ part: string; json: string }>("SELECT part, json FROM checker").toArray();
    const parts = Object.fromEntries(rows.map(({ part, json }) => [part, JSON.parse(json)]));
    return { settings: parts.settings, state: parts.state ?? emptyState() };
  }

  saveState(state: CheckerState): void {
    this.#put("state", state);
  }

  saveAll(settings: CheckerSettings | undefined, state: CheckerState): void {
    this.#database.transactionSync(() => {
      if (settings) this.#put("settings", settings);
      else this.#database.sql.exec("DELETE FROM checker WHERE part = 'settings'");
      this.saveState(state);
    });
  }

  #put(part: string, value: unknown): void {
    this.#database.sql.exec(UPSERT, part, JSON.stringify(value));
  }
}
