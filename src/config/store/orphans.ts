import { logProblem } from "../../support/log.ts";
import type { Orphan } from "./contract.ts";
import type { Tables } from "./tables.ts";

/** Sharing a namespace can be meant, so the warning is not for ever. */
const NEWS_FOR = 86_400_000;
const REMEMBERED = 10;

/** The snapshots of other stores that this one has found in KV. */
export class Orphans {
  readonly #tables: Tables;

  constructor(tables: Tables) {
    this.#tables = tables;
  }

  recent(now: number): Orphan[] {
    return this.#all().filter(({ foundAt }) => now - foundAt < NEWS_FOR);
  }

  has(key: string): boolean {
    return this.#all().some((orphan) => orphan.key === key);
  }

  add(orphan: Orphan): void {
    if (this.has(orphan.key)) return;
    this.#tables.setNote("orphans", [...this.#all(), orphan].slice(-REMEMBERED));
    logProblem("config_snapshot_orphaned", { key: orphan.key, revision: orphan.revision });
  }

  forget(key: string): void {
    const others = this.#all().filter((orphan) => orphan.key !== key);
    if (this.has(key)) this.#tables.setNote("orphans", others);
  }

  #all(): Orphan[] {
    return this.#tables.note("orphans") ?? [];
  }
}
