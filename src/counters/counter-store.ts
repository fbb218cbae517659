import type { Limit } from "../plugin-api/index.ts";
import { type Database, openDatabase } from "../support/database.ts";
import type { Account } from "./account.ts";
import { type Counter, periodOf } from "./algorithms.ts";
import { charge, lend } from "./lending.ts";
import { SliceTable } from "./slice-table.ts";
import { SlotTable } from "./slot-table.ts";
import type { Charge, Grant, LeaseRequest, Verdict } from "./terms.ts";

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

type Row = Record<keyof Counter, number> & { tickets: string };

/** Rounded up, so that one sweep takes all the counters of a period. */
function sweepTimeFor(expiresAt: number, limit: Limit): number {
  const interval = Math.min(Math.max(periodOf(limit), SWEEP_INTERVAL.shortest), SWEEP_INTERVAL.longest);
  return Math.ceil(expiresAt / interval) * interval;
}

/** An answer, and when what is stored for its key is first due to be deleted. */
type Stored<Answer> = [answer: Answer, sweepAt: number | undefined];

/** The counters that one RateLimiter object holds. */
export class CounterStore {
  readonly slots: SlotTable;
  readonly #sql: Database["sql"];
  readonly #slices: SliceTable;

  constructor(database: Database) {
    openDatabase(database, "the rate limiter's storage", FORMAT, TABLES);
    this.#sql = database.sql;
    this.slots = new SlotTable(database.sql);
    this.#slices = new SliceTable(database.sql);
  }

  charge({ key, limit, ticket }: Charge, now: number): Stored<Verdict> {
    const { account, tickets } = this.#read(key);
    const isRepeat = tickets.includes(ticket);
    const [verdict, after] = charge(limit, account, now, isRepeat ? 0 : 1);
    if (verdict.allowed && !isRepeat) tickets.push(ticket);
    return [verdict, this.#write(key, limit, account, after, tickets)];
  }

  lease(request: LeaseRequest, now: number): Stored<Grant[]> {
    const { account, tickets } = this.#read(request.key);
    const [grants, after] = lend(request, account, now);
    return [grants, this.#write(request.key, request.limit, account, after, tickets)];
  }

  deleteExpired(now: number): void {
    this.#sql.exec("DELETE FROM counters WHERE expires_at <= ?", now);
    this.#slices.deleteExpired(now);
    this.slots.deleteExpired(now);
  }

  /** Undefined when nothing is left. */
  nextSweepAt(): number | undefined {
    const [row] = this.#sql.exec<{ at: number | null }>("SELECT min(sweep_at) AS at FROM counters").toArray();
    return row?.at ?? this.#slices.lastExpiry() ?? this.slots.lastExpiry();
  }

  #read(key: string): { account: Account; tickets: string[] } {
    const [counter] = this.#sql
      .exec<Row>("SELECT since, level, previous, expires_at AS expiresAt, tickets FROM counters WHERE key = ?", key)
      .toArray();
    return { account: { counter, slices: this.#slices.of(key) }, tickets: counter?.tickets.split(" ") ?? [] };
  }

  /** Writes made without a pause between them are committed together. */
  #write(key: string, limit: Limit, before: Account, { counter, slices }: Account, tickets: string[]) {
    this.#slices.update(key, before.slices, slices);
    if (!counter) return slices[0]?.expiresAt;
    const { since, level, previous, expiresAt } = counter;
    const sweepAt = sweepTimeFor(expiresAt, limit);
    if (counter === before.counter) return sweepAt;
    // A window that only an unused slice had opened is left for the key's next request to open.
    if (limit.kind === "fixed" && level === 0 && slices.length === 0) {
      this.#sql.exec("DELETE FROM counters WHERE key = ?", key);
      return sweepAt;
    }
    const row = [key, since, level, previous, expiresAt, sweepAt, tickets.slice(-TICKETS_KEPT).join(" ")];
    this.#sql.exec("REPLACE INTO counters VALUES (?, ?, ?, ?, ?, ?, ?)", ...row);
    return sweepAt;
  }
}
