import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { type Database, openDatabase, slicesOf } from "../../support/database.ts";
import { type CheckerState, emptyState } from "./state.ts";

const HEALTH_FORMAT = 1;
const TABLES = "CREATE TABLE checker (part TEXT PRIMARY KEY, json TEXT NOT NULL);";
/** Unlike a REPLACE, this leaves the index alone, and so is billed as one row. */
const UPSERT = "INSERT INTO checker VALUES (?, ?) ON CONFLICT (part) DO UPDATE SET json = excluded.json";

type Part = "settings" | "state";

const rowName = (part: Part, index: number) => (index === 0 ? part : `${part}/${index}`);

/**
 * Two parts: the settings, with credentials as the store holds them, and the state, which changes more often.
 * Each is JSON in one row, and runs on in `state/1`, `state/2` and so forth when it is too long for one.
 */
export class CheckerStorage {
  readonly #database: Database;
  readonly #rowCounts: Record<Part, number> = { settings: 0, state: 0 };

  constructor(database: Database) {
    openDatabase(database, "the health object", HEALTH_FORMAT, TABLES);
    this.#database = database;
  }

  load(): { settings: CheckerSettings | undefined; state: CheckerState } {
    const rows = this.#database.sql.exec<{ part: string; json: string }>("SELECT part, json FROM checker").toArray();
    const byName = new Map(rows.map(({ part, json }) => [part, json]));
    const read = (part: Part) => {
      const slices: string[] = [];
      while (byName.has(rowName(part, slices.length))) slices.push(byName.get(rowName(part, slices.length)) as string);
      this.#rowCounts[part] = slices.length;
      return slices.length > 0 ? JSON.parse(slices.join("")) : undefined;
    };
    return { settings: read("settings"), state: read("state") ?? emptyState() };
  }

  saveState(state: CheckerState): void {
    this.#save({ state });
  }

  saveAll(settings: CheckerSettings | undefined, state: CheckerState): void {
    this.#save({ settings, state });
  }

  #save(values: Partial<Record<Part, unknown>>): void {
    const { sql } = this.#database;
    const parts = Object.entries(values).map(([part, value]) => ({
      part: part as Part,
      slices: slicesOf(JSON.stringify(value) ?? ""),
    }));
    this.#database.transactionSync(() => {
      for (const { part, slices } of parts) {
        for (const [index, slice] of slices.entries()) sql.exec(UPSERT, rowName(part, index), slice);
        for (let index = slices.length; index < this.#rowCounts[part]; index++)
          sql.exec("DELETE FROM checker WHERE part = ?", rowName(part, index));
      }
    });
    for (const { part, slices } of parts) this.#rowCounts[part] = slices.length;
  }
}
