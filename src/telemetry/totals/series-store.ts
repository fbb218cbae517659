import { type Database, slicesOf } from "../../support/database.ts";
import { FAMILIES, type Family, Series } from "../counting/series.ts";
import type { Rows } from "../counting/sums.ts";
import type { Metrics } from "./contract.ts";

const DAY = 86_400;
/** In a full table, a series that has not grown for this many days gives up its place. */
const IDLE_DAYS = 7;

export const SERIES_TABLE = "CREATE TABLE series (part INTEGER PRIMARY KEY, text TEXT NOT NULL);";
const UPSERT = "INSERT INTO series VALUES (?, ?) ON CONFLICT (part) DO UPDATE SET text = excluded.text";

interface Stored extends Metrics {
  /** The day on which each series last grew, in the order of its family's rows. */
  days: Record<Family, number[]>;
}

const byFamily = <Value>(make: (family: Family) => Value) =>
  Object.fromEntries(FAMILIES.map((family) => [family, make(family)])) as Record<Family, Value>;

/** The counters since the gateway's first request. They are one text in as few rows as it takes, since rows are billed. */
export class SeriesStore {
  readonly #sql: Database["sql"];
  readonly #series: Series;
  readonly #days: Record<Family, Map<string, number>>;
  #requests: number;

  constructor(sql: Database["sql"]) {
    const parts = sql.exec<{ text: string }>("SELECT text FROM series ORDER BY part").toArray();
    const stored = parts.length > 0 ? (JSON.parse(parts.map(({ text }) => text).join("")) as Stored) : undefined;
    this.#sql = sql;
    this.#series = new Series(stored?.series);
    this.#requests = stored?.requests ?? 0;
    this.#days = byFamily(
      (family) => new Map(stored?.series[family].map(([key], index) => [key, stored.days[family][index] ?? 0])),
    );
  }

  get metrics(): Metrics {
    return { series: this.#series.rows, requests: this.#requests };
  }

  add({ series, requests }: Metrics, now: number): void {
    this.#requests += requests;
    for (const family of FAMILIES) this.#addTo(family, series[family], Math.floor(now / DAY));
  }

  save(): void {
    const { metrics } = this;
    const days = byFamily((family) => metrics.series[family].map(([key]) => this.#days[family].get(key) ?? 0));
    const parts = slicesOf(JSON.stringify({ ...metrics, days } satisfies Stored));
    for (const [part, text] of parts.entries()) this.#sql.exec(UPSERT, part, text);
    this.#sql.exec("DELETE FROM series WHERE part >= ?", parts.length);
  }

  #addTo(family: Family, rows: Rows, today: number): void {
    const table = this.#series.tables[family];
    const days = this.#days[family];
    for (const [key] of rows) if (table.has(key)) days.set(key, today);
    // Without this, the series of deleted routes and nodes would in time leave room for no other.
    if (table.isFull && rows.some(([key]) => !table.has(key))) {
      for (const [key, day] of days) if (day < today - IDLE_DAYS && table.delete(key)) days.delete(key);
    }
    table.add(rows);
    for (const key of rows.map(([key]) => table.placeOf(key))) if (table.has(key)) days.set(key, today);
  }
}
