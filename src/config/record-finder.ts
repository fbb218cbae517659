import { remember } from "../support/bounded-map.ts";
import type { Configuration } from "./configuration.ts";
import { type Address, addressOf, type Kind, keyOf, type StoredRecord } from "./records.ts";
import { type GrowingIndex, SharedIndex } from "./shared-index.ts";

/** The keys of records by name. Most names have one record, and a lone key needs no Set. */
class KeysByName implements GrowingIndex {
  size = 0;
  readonly #keys = new Map<string, string | Set<string>>();
  readonly #namesOf: (record: StoredRecord) => readonly string[];

  constructor(namesOf: (record: StoredRecord) => readonly string[]) {
    this.#namesOf = namesOf;
  }

  add(address: Address, configuration: Configuration): void {
    const record = configuration.get(address.kind, address.id);
    const key = keyOf(address);
    for (const name of record ? this.#namesOf(record) : []) {
      const held = this.#keys.get(name);
      if (held === key || (held instanceof Set && held.has(key))) continue;
      this.#keys.set(name, held === undefined ? key : (held instanceof Set ? held : new Set([held])).add(key));
      this.size++;
    }
  }

  get(name: string): Iterable<string> {
    const held = this.#keys.get(name) ?? [];
    return typeof held === "string" ? [held] : held;
  }
}

/** Finds records by names that are worked out from them, once for each record. */
export class RecordFinder {
  readonly #namesOf: (record: StoredRecord) => readonly string[];
  readonly #index: SharedIndex<KeysByName>;

  constructor(kinds: readonly Kind[], namesOf: (record: StoredRecord) => readonly string[]) {
    const names = new WeakMap<StoredRecord, readonly string[]>();
    this.#namesOf = (record) => remember(names, record, () => namesOf(record));
    this.#index = new SharedIndex(kinds, (configuration) => {
      const index = new KeysByName(this.#namesOf);
      for (const kind of kinds) for (const id of configuration.all(kind).keys()) index.add({ kind, id }, configuration);
      return index;
    });
  }

  /** In the order of their keys. */
  find(name: string, configuration: Configuration): StoredRecord[] {
    const found: StoredRecord[] = [];
    for (const key of [...this.#index.covering(configuration).get(name)].sort()) {
      const { kind, id } = addressOf(key);
      const record = configuration.get(kind, id);
      if (record && this.#namesOf(record).includes(name)) found.push(record);
    }
    return found;
  }
}
