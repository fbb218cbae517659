/** The name under which everything past a bound is counted. No resource's id can be it by accident. */
export const OVERFLOW = "__overflow__";

/** Numbers that are added place by place. A place past the end is 0. */
export type Row = number[];
export type Rows = readonly (readonly [key: string, row: Readonly<Row>])[];

export interface Bound {
  capacity: number;
  overflowOf(key: string): string;
}

/** Room for overflow rows, of which a table has one for each status code at most. */
const OVERFLOW_ROWS = 1000;

export function addAt(row: Row, place: number, amount: number): void {
  while (row.length <= place) row.push(0);
  (row[place] as number) += amount;
}

export function addRow(row: Row, other: Readonly<Row>): Row {
  while (row.length < other.length) row.push(0);
  for (let place = 0; place < other.length; place++) (row[place] as number) += other[place] as number;
  return row;
}

/** A bounded table of rows. Adding is all that is done to counts, from a request to the fleet's totals. */
export class Sums extends Map<string, Row> {
  readonly #bound: Bound;

  constructor(bound: Bound, rows: Rows = []) {
    super();
    this.#bound = bound;
    for (const [key, row] of rows) this.set(key, [...row]);
  }

  get isFull(): boolean {
    return this.size >= this.#bound.capacity;
  }

  /** The key that counts for `key`: itself, unless it is new and the table is full. */
  placeOf(key: string): string {
    return this.isFull && !this.has(key) ? this.#bound.overflowOf(key) : key;
  }

  rowOf(key: string): Row {
    return this.get(key) ?? this.#open(this.placeOf(key));
  }

  add(rows: Rows): void {
    for (const [key, row] of rows) addRow(this.rowOf(key), row);
  }

  #open(key: string): Row {
    const row = this.get(key) ?? [];
    if (this.size < this.#bound.capacity + OVERFLOW_ROWS) this.set(key, row);
    return row;
  }
}
