import { keyOf, type StoredRecord } from "../records.ts";
import type { Snapshot } from "../snapshot.ts";
import { newIdentity, type Version } from "../version.ts";
import type { History } from "./history.ts";
import type { Resources } from "./resources.ts";
import type { Tables } from "./tables.ts";

/** The store's identity, and which copies of a configuration are from its own past. */
export class Lineage {
  readonly #tables: Tables;
  readonly #resources: Resources;
  readonly #history: History;

  constructor(tables: Tables, resources: Resources, history: History, now: number) {
    this.#tables = tables;
    this.#resources = resources;
    this.#history = history;
    if (tables.note("identity") !== undefined) return;
    tables.transaction(() => {
      tables.setNote("identity", newIdentity(now));
      tables.setCounter("last_anonymous", tables.counter("revision"));
    });
  }

  version(): Version {
    const revision = this.#tables.counter("revision");
    return { identity: this.#tables.note("identity"), revision, mark: this.#history.markOf(revision) };
  }

  /** Takes an identity that sorts after its present one and after `rival`'s. */
  renew(rival: Version, now: number): void {
    this.#tables.setNote("identity", newIdentity(now, this.#tables.note("identity"), rival.identity));
  }

  /** Whether the store once stood at `version`. A revision that history has dropped goes by its identity. */
  includes({ identity, revision, mark }: Version): boolean {
    const ownMark = mark === undefined ? undefined : this.#history.markOf(revision);
    if (ownMark !== undefined) return ownMark === mark;
    return identity === this.#tables.note("identity") && revision <= this.#tables.counter("revision");
  }

  /** The same for a snapshot from 0.1.0, which only its records can tell. */
  includesAnonymous({ revision, records }: Snapshot): boolean {
    const tables = this.#tables;
    // A re-encryption rewrites the history, after which its records are not those that were published.
    if (!this.#history.reaches(revision) || revision < tables.counter("reencrypted"))
      return revision <= tables.counter("last_anonymous");
    const then = new Map<string, StoredRecord | undefined>([
      ...this.#resources.startingWith("").map((record) => [keyOf(record), record] as const),
      ...this.#history.undoTo(revision),
    ]);
    const isOwn = (record: StoredRecord) => JSON.stringify(record) === JSON.stringify(then.get(keyOf(record)));
    return [...then.values()].filter(Boolean).length === records.length && records.every(isOwn);
  }
}
