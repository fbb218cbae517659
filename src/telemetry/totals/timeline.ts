import { remember } from "../../support/bounded-map.ts";
import type { Database } from "../../support/database.ts";
import { hasOverflow, STEP, type Step, type StepRows, stepOf } from "../counting/step.ts";
import type { Row, Rows } from "../counting/sums.ts";
import { type KeyFilter, type Side, StepTable } from "./step-table.ts";

/** In seconds, as all times here are. */
export const RANGES = { hour: { step: STEP, span: 3600 }, day: { step: 300, span: 86_400 } };
/** Each level's steps are sums of those before it. The last is never shown, and only makes a day quick to add up. */
const LEVELS = [RANGES.hour, RANGES.day, { step: 3600, span: RANGES.day.span }];
/** A step is summed from its parts this long after its end. Counts that come later cost one more row to write. */
const SETTLED_AFTER = 60;

export const STEP_TABLES = LEVELS.map(({ step }) => StepTable.definition(step)).join("");

/** A stretch of time from `from` until `to`, in steps of one of the `RANGES`. */
export interface Period {
  step: number;
  from: number;
  to: number;
}

interface Level {
  table: StepTable;
  span: number;
  finer: Level | undefined;
  /** With each step, the batches that were sealed in it and have been added. */
  unsaved: Map<number, { step: Step; receipts: Set<string> }>;
}

type Place = readonly [level: Level, time: number];

function open({ table, unsaved }: Level, time: number) {
  return remember(unsaved, time, () => ({ step: table.sum([time]), receipts: new Set(table.receipts(time)) }));
}

/** The fewest stored steps, of this level and finer ones, that hold just what happened from `from` until `to`. */
function cover(level: Level, from: number, to: number): Place[] {
  const { table, finer } = level;
  const own = (start: number, end: number) => table.times(start, end).map((time): Place => [level, time]);
  if (!finer) return own(from, to);
  const start = Math.ceil(from / table.length) * table.length;
  const end = Math.min(stepOf(to, table.length), table.end);
  return start < end
    ? [...cover(finer, from, start), ...own(start, end), ...cover(finer, end, to)]
    : cover(finer, from, to);
}

/** The stored traffic of the last hour and the last day. It is read a step at a time, so little of it is in memory. */
export class Timeline {
  /** Finest first. */
  readonly #levels: Level[] = [];

  constructor(sql: Database["sql"]) {
    for (const { step, span } of LEVELS)
      this.#levels.push({ table: new StepTable(sql, step), span, finer: this.#levels.at(-1), unsaved: new Map() });
  }

  /** False for a batch that has been here before. */
  receive(id: string, sealedAt: number): boolean {
    const { receipts } = open(this.#levelOf(STEP), stepOf(sealedAt));
    return receipts.size < receipts.add(id).size;
  }

  add(time: number, rows: StepRows): void {
    for (const level of this.#levels)
      if (!level.finer || time < level.table.end) open(level, stepOf(time, level.table.length)).step.add(rows);
  }

  /** Called in a transaction. What it has written is still unsaved until `saved` says that the transaction held. */
  save(now: number): void {
    for (const { table, finer, unsaved } of this.#levels) {
      for (const [time, { step, receipts }] of unsaved) table.write(time, step, receipts);
      if (!finer) continue;
      const settled = finer.table.times(table.end, stepOf(now - SETTLED_AFTER, table.length));
      for (const [time, parts] of Map.groupBy(settled, (part) => stepOf(part, table.length)))
        table.write(time, finer.table.sum(parts));
    }
    for (const { table, span } of this.#levels) table.forgetBefore(stepOf(now - span, table.length));
  }

  saved(): void {
    for (const { unsaved } of this.#levels) unsaved.clear();
  }

  /** The sum of all routes in each step. A time can repeat. */
  *totals({ step, from, to }: Period): Generator<[time: number, row: Row]> {
    for (const [{ table }, time] of cover(this.#levelOf(step), from, to)) yield [stepOf(time, step), table.total(time)];
  }

  /** The rows that are kept of each step. A time can repeat. */
  *steps({ step, from, to }: Period, side: Side, isKept: KeyFilter): Generator<[time: number, rows: Rows]> {
    for (const [{ table }, time] of cover(this.#levelOf(step), from, to))
      yield [stepOf(time, step), table.rows(time, side, isKept)];
  }

  /** Rows that add up to the same as all the period's steps, from the longest steps that do. */
  *summands(period: Period, side: Side, longest = this.#levels.at(-1) as Level): Generator<Rows> {
    for (const [{ table, finer }, time] of cover(longest, period.from, period.to)) {
      const rows = table.rows(time, side);
      // A long step can overflow where its parts do not.
      if (finer && table.length > period.step && hasOverflow(rows, side))
        yield* this.summands({ step: period.step, from: time, to: time + table.length }, side, finer);
      else yield rows;
    }
  }

  #levelOf(step: number): Level {
    return this.#levels.find(({ table }) => table.length === step) as Level;
  }
}
