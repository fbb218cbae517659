import type { Database } from "../support/database.ts";
import { LazyTable } from "./lazy-table.ts";
import { SLOT_LIFE, type Slot, type SlotRequest } from "./terms.ts";

const COLUMNS = "key TEXT NOT NULL, ticket TEXT NOT NULL, expires_at REAL NOT NULL, PRIMARY KEY (key, ticket)";

/** The requests under way for each key. A slot that is not renewed lapses, as its isolate may have died. */
export class SlotTable extends LazyTable {
  constructor(sql: Database["sql"]) {
    super(sql, "slots", COLUMNS);
  }

  /** How many requests hold a slot, with this one. Undefined when none is free. */
  occupy({ key, ticket, most, vacated }: SlotRequest, now: number): number | undefined {
    for (const ticket of vacated) this.vacate({ key, ticket });
    const query = "SELECT count(*) AS others FROM slots WHERE key = ? AND ticket != ? AND expires_at > ?";
    const others = this.query<{ others: number }>(query, key, ticket, now)[0]?.others ?? 0;
    if (others >= most) return undefined;
    this.renew({ key, ticket }, now);
    return others + 1;
  }

  /** Also restores a slot that has lapsed, since its request is evidently still under way. */
  renew({ key, ticket }: Slot, now: number): void {
    this.put(key, ticket, now + SLOT_LIFE);
  }

  vacate({ key, ticket }: Slot): void {
    this.query("DELETE FROM slots WHERE key = ? AND ticket = ?", key, ticket);
  }
}
