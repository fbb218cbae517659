import {
  type CheckerSettings,
  checkerSettings,
  needsHealthObject,
  type OwnedUpstream,
  upstreamsOwnedBy,
} from "../owned-upstreams.ts";
import type { StoredRecord } from "../records.ts";
import { settingsText } from "../records.ts";
import type { Change, Resources } from "./resources.ts";
import type { Tables } from "./tables.ts";

const AZURE_METADATA = "plugin_metadata/azure-functions";
const FIRST_RETRY = 2000;
const LONGEST_RETRY = 60_000;
/** With `always` there may be no traffic to restore a lost alarm, so the store calls the object this often. */
const REMINDER_INTERVAL = 600_000;

const ownedBy = (record: StoredRecord | undefined) => (record ? upstreamsOwnedBy(record) : []);
const withoutRevision = (settings: CheckerSettings) => settingsText({ ...settings, revision: 0, endedIn: 0 });

/** The upstreams that have checks, and an outbox of the changes that their health objects have yet to hear. */
export class CheckerIndex {
  readonly #tables: Tables;
  readonly #resources: Resources;

  constructor(tables: Tables, resources: Resources) {
    this.#tables = tables;
    this.#resources = resources;
  }

  list(name?: string): CheckerSettings[] {
    const texts =
      name === undefined
        ? this.#tables.column<string>("SELECT settings FROM checkers ORDER BY name")
        : this.#tables.column<string>("SELECT settings FROM checkers WHERE name = ?", name);
    return texts.map((text) => JSON.parse(text));
  }

  follow(changes: readonly Change[], revision: number): void {
    for (const { before, after } of changes) {
      const remaining = ownedBy(after);
      for (const owned of remaining) {
        if (owned.upstream.checks) this.#update(owned, revision);
      }
      for (const { name, upstream } of ownedBy(before)) {
        const successor = remaining.find((owned) => owned.name === name);
        if (upstream.checks && !successor?.upstream.checks)
          this.#end({ name, revision, deleted: !successor }, needsHealthObject(upstream));
      }
    }
    if (changes.some(({ key }) => key === AZURE_METADATA)) {
      for (const { name, upstream } of this.list()) if (upstream) this.#update({ name, upstream }, revision);
    }
  }

  /** Sends every object its settings again, as those of `revision`, and ends the checks that only `lost` had. */
  restate(revision: number, lost: readonly StoredRecord[]): void {
    const current = this.list();
    this.#tables.run("DELETE FROM checkers");
    for (const { name, upstream } of current) if (upstream) this.#update({ name, upstream }, revision);
    const shared = new Set(
      current.filter(({ upstream }) => upstream && needsHealthObject(upstream)).map(({ name }) => name),
    );
    for (const { name, upstream } of lost.flatMap(ownedBy))
      if (needsHealthObject(upstream) && !shared.has(name)) this.#post({ name, revision });
  }

  due(now: number, limit: number): CheckerSettings[] {
    const query = "SELECT settings FROM outbox WHERE due_at <= ? ORDER BY due_at LIMIT ?";
    return this.#tables.column<string>(query, now, limit).map((text) => JSON.parse(text));
  }

  /** How many objects have yet to hear of a change up to `revision`. A reminder is no change. */
  undelivered(revision: number): number {
    const query = "SELECT COUNT(*) FROM outbox WHERE revision <= ? AND (due_at = 0 OR attempts > 0)";
    return this.#tables.column<number>(query, revision)[0] ?? 0;
  }

  nextDueAt(): number | undefined {
    return this.#tables.column<number | null>("SELECT MIN(due_at) FROM outbox")[0] ?? undefined;
  }

  /** Sets the next attempt, which comes later each time. */
  postpone({ name, revision }: CheckerSettings, now: number): void {
    const statement = `UPDATE outbox SET due_at = ? + MIN(? * (attempts + 1), ?), attempts = attempts + 1
      WHERE name = ? AND revision = ?`;
    this.#tables.run(statement, now, FIRST_RETRY, LONGEST_RETRY, name, revision);
  }

  /** Leaves a newer change for the same object in place. */
  markDelivered({ name, revision, upstream }: CheckerSettings, now: number): void {
    if (upstream?.checks?.active?.always) {
      const statement = "UPDATE outbox SET due_at = ?, attempts = 0 WHERE name = ? AND revision = ?";
      this.#tables.run(statement, now + REMINDER_INTERVAL, name, revision);
    } else this.#tables.run("DELETE FROM outbox WHERE name = ? AND revision = ?", name, revision);
  }

  #update(owned: Pick<OwnedUpstream, "name" | "upstream">, revision: number): void {
    const { name, upstream } = owned;
    const settings = {
      ...checkerSettings(owned, revision, this.#resources.get(AZURE_METADATA)?.value),
      endedIn: this.#unheardEnd(name),
    };
    const [known] = this.list(name);
    if (known && withoutRevision(known) === withoutRevision(settings)) return;
    this.#tables.run("INSERT OR REPLACE INTO checkers VALUES (?, ?)", name, JSON.stringify(settings));
    if (needsHealthObject(upstream)) this.#post(settings);
    else if (known?.upstream && needsHealthObject(known.upstream)) this.#post({ name, revision });
  }

  #unheardEnd(name: string): number | undefined {
    const [text] = this.#tables.column<string>("SELECT settings FROM outbox WHERE name = ?", name);
    const waiting: CheckerSettings | undefined = text && JSON.parse(text);
    return waiting?.upstream ? waiting.endedIn : waiting?.revision;
  }

  #end(ending: CheckerSettings, hasObject: boolean): void {
    this.#tables.run("DELETE FROM checkers WHERE name = ?", ending.name);
    if (hasObject) this.#post(ending);
  }

  #post(settings: CheckerSettings): void {
    this.#tables.run(
      "INSERT OR REPLACE INTO outbox VALUES (?, ?, 0, 0, ?)",
      settings.name,
      settings.revision,
      JSON.stringify(settings),
    );
  }
}
