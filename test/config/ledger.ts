import { Ledger } from "../../src/config/store/ledger.ts";
import { memoryDatabase } from "../simulation/database.ts";

export const draftOf = (key: string, value = {}, more = {}) => {
  const [kind, id] = key.split("/");
  return { kind, id, value: { id, ...value }, ...more };
};

/** The store's logic on SQLite in memory, with a clock that the test moves. */
export function memoryLedger() {
  const { exec, transactionSync } = memoryDatabase();
  const clock = { now: 1_000_000 };
  const ledger = new Ledger({ sql: { exec }, transactionSync }, "deployment", clock.now);
  const commit = (write) => ledger.commit({ id: crypto.randomUUID(), write, since: ledger.revision }, clock.now);
  return { ledger, clock, commit, put: (...draft) => commit({ type: "put", draft: draftOf(...draft) }) };
}
