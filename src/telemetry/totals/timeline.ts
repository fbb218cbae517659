import { remember } from "../../support/bounded-map.ts";
import type { Database } from "../../support/database.ts";
import { STEP, Step, type StepRows, stepOf } from "../counting/step.ts";
import type { Rows } from "../counting/sums.ts";

/** In seconds, as all times here are. */
export const RANGES = { hour: { step: STEP, span: 3600 }, day: { step: 300, span: 86_400 } };
/** The hour's steps are summed into the day's when they are this old, so that late counts are in them. */
const SETTLED_AFTER = 300;

export const STEPS_TABLE = `CREATE TABLE steps (
  length INTEGER, time INTEGER, receipts TEXT NOT NULL, routes TEXT NOT NULL, nodes TEXT NOT NULL,
  PRIMARY KEY (length, time)
) WITHOUT ROWID;`;

export type Side = keyof StepRows;
type Place = readonly [length: number, time: number];

interface OpenStep {
  step: Step;
  /** The batches that were sealed in this step and have been added. */
  receipts: Set<string>;
}

/** The stored steps of the last hour and the last day. A row holds one whole step, since rows are what is billed. */
export class Timeline {
  readonly #sql: Database["sql"];
  readonly #unsaved = new Map<number, OpenStep>();

  constructor(sql: Database["sql"]) {
    this.#sql = sql;
  }

  /** False for a batch that has been here before. */
  receive(id: string, sealedAt: number): boolean {
    const { receipts } = this.#open(stepOf(sealedAt));
    return receipts.size < receipts.add(id).size;
  }

  add(time: number, rows: StepRows): void {
    this.#open(time).step.add(rows);
  }

  /** Called in a transaction. What it has written is still unsaved until `saved` says that the transaction held. */
  save(now: number): void {
    for (const [time, { step, receipts }] of this.#unsaved) this.#write([STEP, time], step, receipts);
    this.#settle(now);
    for (const { step, span } of Object.values(RANGES))
      this.#sql.exec("DELETE FROM steps WHERE length = ? AND time < ?", step, stepOf(now - span, step));
  }

  saved(): void {
    this.#unsaved.clear();
  }

  /** The saved rows from `from` on, one step at a time so that a large range is never in memory. A time can repeat. */
  *read(range: keyof typeof RANGES, side: Side, from: number): Generator<[time: number, rows: Rows]> {
    const { step } = RANGES[range];
    const recent = range === "day" ? this.#places(STEP, Math.max(from, this.#settledUpTo())) : [];
    for (const place of [...this.#places(step, from), ...recent])
      yield [stepOf(place[1], step), this.#column(side, place) ?? []];
  }

  #open(time: number): OpenStep {
    return remember(this.#unsaved, time, () => ({
      step: new Step(this.#rows([STEP, time])),
      receipts: new Set(this.#column<string[]>("receipts", [STEP, time])),
    }));
  }

  #settle(now: number): void {
    const { step: length } = RANGES.day;
    const places = this.#places(STEP, this.#settledUpTo(), stepOf(now - SETTLED_AFTER, length));
    for (const [time, parts] of Map.groupBy(places, ([, time]) => stepOf(time, length))) {
      const step = new Step();
      for (const place of parts) step.add(this.#rows(place));
      this.#write([length, time], step, []);
    }
  }

  #settledUpTo(): number {
    const { step } = RANGES.day;
    const query = "SELECT time FROM steps WHERE length = ? ORDER BY time DESC LIMIT 1";
    const [last] = this.#sql.exec<{ time: number }>(query, step).toArray();
    return last ? last.time + step : 0;
  }

  #places(length: number, from: number, to = Number.MAX_SAFE_INTEGER): Place[] {
    const query = "SELECT time FROM steps WHERE length = ? AND time >= ? AND time < ? ORDER BY time";
    const found = this.#sql.exec<{ time: number }>(query, length, from, to).toArray();
    return found.map(({ time }) => [length, time]);
  }

  #rows(place: Place): StepRows {
    return { routes: this.#column("routes", place) ?? [], nodes: this.#column("nodes", place) ?? [] };
  }

  #column<Value = Rows>(name: Side | "receipts", place: Place): Value | undefined {
    const query = `SELECT ${name} AS text FROM steps WHERE length = ? AND time = ?`;
    const [found] = this.#sql.exec<{ text: string }>(query, ...place).toArray();
    return found && (JSON.parse(found.text) as Value);
  }

  #write(place: Place, { rows }: Step, receipts: Iterable<string>): void {
    const texts = [[...receipts], rows.routes, rows.nodes].map((value) => JSON.stringify(value));
    this.#sql.exec("REPLACE INTO steps VALUES (?, ?, ?, ?, ?)", ...place, ...texts);
  }
}
