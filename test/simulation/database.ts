import { DatabaseSync } from "node:sqlite";

/** A Durable Object's SQLite storage, in memory. */
export function memoryDatabase() {
  const database = new DatabaseSync(":memory:");
  const statements = new Map();
  const changes = database.prepare("SELECT total_changes() AS rows");

  function rowsOf(query: string, values: unknown[]) {
    if (/;\s*\S/.test(query)) return database.exec(query) ?? [];
    if (!statements.has(query)) statements.set(query, database.prepare(query));
    return statements.get(query).all(...values);
  }

  return {
    exec(query: string, ...values: unknown[]) {
      const rows = rowsOf(query, values);
      return { toArray: () => rows };
    },
    transactionSync<Result>(work: () => Result): Result {
      database.exec("SAVEPOINT work");
      try {
        return work();
      } catch (error) {
        database.exec("ROLLBACK TO work");
        throw error;
      } finally {
        database.exec("RELEASE work");
      }
    },
    rowsWritten: () => changes.get()?.rows as number,
  };
}
