import { BoundedMap } from "../support/bounded-map.ts";
import type { Database } from "../support/database.ts";
import type { Transition } from "./contract.ts";

const BULLETINS_KEPT = 500;
const NAMES_KEPT = 2000;
/** A reader that is further behind gets the newest. */
const TRANSITIONS_TOLD = 2000;

/** Earlier releases lack this table and leave it alone, so the store's format stays one that they can open. */
const TABLE = "CREATE TABLE IF NOT EXISTS health_journal (entry INTEGER PRIMARY KEY, bulletin TEXT NOT NULL)";

/** A health object's word that it is worth reading again. */
export interface Bulletin {
  name: string;
  /** Oldest first. Empty for a change that moved no traffic. */
  transitions: Transition[];
}

/** How far a reader has read. */
export interface Bookmark {
  entry: number;
  time: number;
}

export interface HealthNews {
  bookmark: Bookmark;
  /** The checkers that have changed. Empty for a reader without a bookmark. */
  changed: string[];
  /** In the order of their arrival. One whose bulletin was sent twice appears twice. */
  transitions: (Transition & { upstream: string })[];
}

export interface JournalApi {
  noteHealth(bulletin: Bulletin): Promise<void>;
  healthNews(since?: Bookmark): Promise<HealthNews & { revision: number }>;
}

/** What has lately changed in all health objects, kept in the store so that one call can tell. It decides nothing. */
export class Journal {
  readonly #sql: Database["sql"];
  /** Rows are billed, so a bulletin without transitions is kept in memory only. */
  readonly #heardAt = new BoundedMap<string, number>(NAMES_KEPT);
  #lastEntry: number;

  constructor({ sql }: Database) {
    sql.exec(TABLE);
    this.#sql = sql;
    const [newest] = sql.exec<{ entry: number | null }>("SELECT MAX(entry) AS entry FROM health_journal").toArray();
    this.#lastEntry = newest?.entry ?? 0;
  }

  note(bulletin: Bulletin, now: number): void {
    this.#heardAt.delete(bulletin.name);
    this.#heardAt.set(bulletin.name, now);
    if (bulletin.transitions.length === 0) return;
    this.#sql.exec("INSERT INTO health_journal VALUES (?, ?)", ++this.#lastEntry, JSON.stringify(bulletin));
    this.#sql.exec("DELETE FROM health_journal WHERE entry <= ?", this.#lastEntry - BULLETINS_KEPT);
  }

  news(since: Bookmark | undefined, now: number): HealthNews {
    // A bookmark from the future is that of a store which has since lost its data.
    const after = since && since.entry <= this.#lastEntry ? since.entry : 0;
    const bulletins = this.#sql
      .exec<{ bulletin: string }>("SELECT bulletin FROM health_journal WHERE entry > ? ORDER BY entry", after)
      .toArray()
      .map(({ bulletin }): Bulletin => JSON.parse(bulletin));
    const heard = [...this.#heardAt].filter(([, time]) => since && time >= since.time).map(([name]) => name);
    return {
      bookmark: { entry: this.#lastEntry, time: now },
      changed: since ? [...new Set([...bulletins.map(({ name }) => name), ...heard])] : [],
      transitions: bulletins
        .flatMap(({ name, transitions }) => transitions.map((transition) => ({ upstream: name, ...transition })))
        .slice(-TRANSITIONS_TOLD),
    };
  }
}
