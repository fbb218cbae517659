export type SqlValue = string | number | null;

/** The part of a Durable Object's storage that the gateway uses. */
export interface Database {
  sql: { exec<Row extends Record<string, SqlValue>>(query: string, ...values: SqlValue[]): { toArray(): Row[] } };
  transactionSync<Result>(work: () => Result): Result;
}

export class NewerFormatError extends Error {}

export function refuseNewerFormat(what: string, found: number, known: number): void {
  if (found <= known) return;
  throw new NewerFormatError(
    `${what} has format ${found} and this release knows only ${known}: deploy the newer release again`,
  );
}

/** Creates the tables of a new object, and refuses, untouched, one that a later release has written. */
export function openDatabase(database: Database, what: string, format: number, tables: string): void {
  const { sql } = database;
  if (sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'format'").toArray().length > 0) {
    const [stored] = sql.exec<{ version: number }>("SELECT version FROM format").toArray();
    refuseNewerFormat(what, stored?.version ?? format, format);
    return;
  }
  database.transactionSync(() => {
    sql.exec(`CREATE TABLE format (version INTEGER NOT NULL); INSERT INTO format VALUES (${format}); ${tables}`);
  });
}

/** A row holds 2 MB, and a character can take three bytes. */
const ROW_CHARACTERS = 600_000;

/** A text in pieces that each fit a row. */
export function slicesOf(text: string): string[] {
  const slices: string[] = [];
  for (let start = 0; start < text.length; ) {
    const slice = text.slice(start, start + ROW_CHARACTERS);
    // Half of a surrogate pair could not be stored.
    const whole = slice.isWellFormed() ? slice : slice.slice(0, -1);
    slices.push(whole);
    start += whole.length;
  }
  return slices;
}
