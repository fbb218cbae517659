import type { Decision, Limit } from "../plugin-api/index.ts";
import { type Database, openDatabase } from "../support/database.ts";
import { type Counter, decide, periodOf } from "./algorithms.ts";

const FORMAT = 1;

/** No index on `sweep_at`: it would double the rows written for each request, and those cost most. */
const TABLES = `CREATE TABLE counters (
  key TEXT PRIMARY KEY,
  since REAL NOT NULL,
  level REAL NOT NULL,
  previous REAL NOT NULL,
  expires_at REAL NOT NULL,
  sweep_at REAL NOT NULL,
  tickets TEXT NOT NULL
) WITHOUT ROWID`;

/** A repeat that comes later than this many other requests for its key is counted again, which errs on the safe side. */
const TICKETS_KEPT = 64;
const SWEEP_INTERVAL = { shortest: 5000, longest: 3_600_000 };

export interface Charge {
  key: string;
  limit: Limit;
  /** Unique to the request and without spaces, so that a call repeated after a lost reply counts once. */
  ticket: string;
}

type Row = Record<keyof Counter | "sweepAt", number> & { tickets: string };

/** Rounded up, so that one sweep takes all the counters of a period. */
function sweepTimeFor({ expiresAt }: Counter, limit: Limit): number {
  const interval = Math.min(Math.max(periodOf(limit), SWEEP_INTERVAL.shortest), SWEEP_INTERVAL.longest);
  return Math.ceil(expiresAt / interval) * interval;
}

/** The counters that one RateLimiter object holds. */
export class CounterStore {
  readonly #sql: Database["sql"];

  constructor(database: Database) {
    openDatabase(database, "the rate limiter's storage", FORMAT, TABLES);
    this.#sql = database.sql;
  }

  /** `sweepAt` is when the key's counter is due to be deleted. */
  charge({ key, limit, ticket }: Charge, now: number): { decision: Decision; sweepAt: number | undefined } {
    const [row] = this.#sql
      .exec<Row>(
        "SELECT since, level, previous, expires_at AS expiresAt, sweep_at AS sweepAt, tickets FROM counters WHERE key = ?",
        key,
      )
      .toArray();
    const tickets = row?.tickets.split(" ") ?? [];
    const isRepeat = tickets.includes(ticket);
    const { counter, ...decision } = decide(limit, row, now, isRepeat ? 0 : 1);
    if (!counter || isRepeat) return { decision, sweepAt: row?.sweepAt };

    const sweepAt = sweepTimeFor(counter, limit);
    const { since, level, previous, expiresAt } = counter;
    const kept = [...tickets, ticket].slice(-TICKETS_KEPT).join(" ");
    this.#sql.exec(
      "REPLACE INTO counters VALUES (?, ?, ?, ?, ?, ?, ?)",
      key,
      since,
      level,
      previous,
      expiresAt,
      sweepAt,
      kept,
    );
    return { decision, sweepAt };
  }

  deleteExpired(now: number): void {
    this.#sql.exec("DELETE FROM counters WHERE expires_at <= ?", now);
  }

  /** Undefined when no counter is left. */
  nextSweepAt(): number | undefined {
    const [row] = this.#sql.exec<{ at: number | null }>("SELECT min(sweep_at) AS at FROM counters").toArray();
    return row?.at ?? undefined;
  }
}
