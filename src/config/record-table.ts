import type { StoredRecord } from "./records.ts";

/** Beyond this, carrying edits from one revision to the next costs more than merging them. */
const MOST_EDITS = 256;

type Edits = ReadonlyMap<string, StoredRecord | undefined>;

/** The records of one kind by id. An edit makes a new table without copying the records that it leaves alone. */
export class RecordTable {
  #merged: ReadonlyMap<string, StoredRecord>;
  /** What differs from `#merged`; undefined stands for a removal. */
  #edits: Edits | undefined;

  constructor(merged: ReadonlyMap<string, StoredRecord> = new Map(), edits?: Edits) {
    this.#merged = merged;
    this.#edits = edits;
  }

  get(id: string): StoredRecord | undefined {
    return this.#edits?.has(id) ? this.#edits.get(id) : this.#merged.get(id);
  }

  /** The same Map each time. The first call after an edit copies the table. */
  all(): ReadonlyMap<string, StoredRecord> {
    if (!this.#edits) return this.#merged;
    const merged = new Map(this.#merged);
    for (const [id, record] of this.#edits) {
      if (record) merged.set(id, record);
      else merged.delete(id);
    }
    this.#merged = merged;
    this.#edits = undefined;
    return merged;
  }

  edited(edits: Edits): RecordTable {
    const base = this.#edits && this.#edits.size > MOST_EDITS ? this.all() : this.#merged;
    return new RecordTable(base, new Map([...(this.#edits ?? []), ...edits]));
  }
}
