import type { Database } from "../../support/database.ts";
import { Step, type StepRows } from "../counting/step.ts";
import { addRow, type Row, type Rows } from "../counting/sums.ts";

export type Side = keyof StepRows;
export type KeyFilter = (key: string) => boolean;

/** A line with the keys, and then a line for each row, so that a reader parses only the rows that it wants. */
const textOf = (rows: Rows): string =>
  [rows.map(([key]) => key), ...rows.map(([, row]) => row)].map((line) => JSON.stringify(line)).join("\n");

/** The stored steps of one length. A row holds a whole step, since rows are what is billed. Times are in seconds. */
export class StepTable {
  readonly length: number;
  readonly #sql: Database["sql"];
  readonly #name: string;

  /** The time is the rowid: an index is billed as a further row, and a WITHOUT ROWID table reads whole rows to seek. */
  static definition(length: number): string {
    const columns = ["total", "receipts", "routes", "nodes"].map((name) => `${name} TEXT NOT NULL`);
    return `CREATE TABLE steps_${length} (time INTEGER PRIMARY KEY, ${columns.join(", ")});`;
  }

  constructor(sql: Database["sql"], length: number) {
    this.length = length;
    this.#sql = sql;
    this.#name = `steps_${length}`;
  }

  /** When the last stored step ends. */
  get end(): number {
    const [last] = this.#sql
      .exec<{ time: number }>(`SELECT time FROM ${this.#name} ORDER BY time DESC LIMIT 1`)
      .toArray();
    return last ? last.time + this.length : 0;
  }

  times(from: number, to: number): number[] {
    const query = `SELECT time FROM ${this.#name} WHERE time >= ? AND time < ? ORDER BY time`;
    const found = this.#sql.exec<{ time: number }>(query, from, to).toArray();
    return found.map(({ time }) => time);
  }

  /** The sum of the step's routes. */
  total(time: number): Row {
    return JSON.parse(this.#column("total", time));
  }

  receipts(time: number): string[] {
    return JSON.parse(this.#column("receipts", time));
  }

  rows(time: number, side: Side, isKept?: KeyFilter): Rows {
    const [keys, ...lines] = this.#column(side, time).split("\n");
    const rows: [string, Row][] = [];
    for (const [index, key] of (JSON.parse(keys as string) as string[]).entries())
      if (!isKept || isKept(key)) rows.push([key, JSON.parse(lines[index] as string)]);
    return rows;
  }

  /** The sum of the steps that begin at these times. */
  sum(times: readonly number[]): Step {
    const step = new Step();
    for (const time of times) step.add({ routes: this.rows(time, "routes"), nodes: this.rows(time, "nodes") });
    return step;
  }

  write(time: number, { rows }: Step, receipts: Iterable<string> = []): void {
    const total = rows.routes.reduce<Row>((sum, [, row]) => addRow(sum, row), []);
    const texts = [JSON.stringify(total), JSON.stringify([...receipts]), textOf(rows.routes), textOf(rows.nodes)];
    this.#sql.exec(`REPLACE INTO ${this.#name} VALUES (?, ?, ?, ?, ?)`, time, ...texts);
  }

  forgetBefore(time: number): void {
    this.#sql.exec(`DELETE FROM ${this.#name} WHERE time < ?`, time);
  }

  #column(name: Side | "total" | "receipts", time: number): string {
    const query = `SELECT ${name} AS text FROM ${this.#name} WHERE time = ?`;
    return this.#sql.exec<{ text: string }>(query, time).toArray()[0]?.text ?? "[]";
  }
}
