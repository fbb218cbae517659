import { BoundedMap, remember } from "../../support/bounded-map.ts";
import type { Database } from "../../support/database.ts";
import { logProblem } from "../../support/log.ts";
import { LIMITS } from "../limits.ts";
import { keyOf, type StoredRecord } from "../records.ts";
import { type Delta, SNAPSHOT_FORMAT, type SnapshotHeader } from "../snapshot.ts";
import { serializeWithDirectory } from "../snapshot-directory.ts";
import { isSameVersion, type Version } from "../version.ts";
import { CheckerIndex } from "./checker-index.ts";
import type { Attribution, Changes, Commit, Receipt, Refusal, Write } from "./contract.ts";
import { submissionsOf } from "./contract.ts";
import { History } from "./history.ts";
import { CONFIGURATION_TOO_LARGE } from "./integrity.ts";
import { Lineage } from "./lineage.ts";
import { checkLinks, checkUnused } from "./links.ts";
import { Orphans } from "./orphans.ts";
import { Planner, Refused, unlessRefused } from "./planning.ts";
import { type Change, Resources, sizeOf } from "./resources.ts";
import { Tables } from "./tables.ts";

const FAILURES_WORTH_TELLING = 3;
/** A fleet asks from the same few revisions. */
const DELTAS_KEPT = 4;

interface Present {
  header: SnapshotHeader;
  nextExpiry: number;
  deltas: BoundedMap<string, Delta>;
  snapshot?: string;
}

interface Entry extends Attribution {
  cause: string;
  commitId?: string;
  revision?: number;
}

const isSingle = (write: Write) => write.type === "put" || write.type === "create";

/** The configuration's source of truth. Each commit is one transaction and one numbered revision. */
export class Ledger {
  readonly tables: Tables;
  readonly resources: Resources;
  readonly history: History;
  readonly checkers: CheckerIndex;
  readonly lineage: Lineage;
  readonly orphans: Orphans;
  readonly #deployment: string | undefined;
  #present: Present | undefined;

  constructor(database: Database, deployment: string | undefined, now: number) {
    this.tables = new Tables(database);
    this.resources = new Resources(this.tables);
    this.history = new History(this.tables, this.resources);
    this.checkers = new CheckerIndex(this.tables, this.resources);
    this.lineage = new Lineage(this.tables, this.resources, this.history, now);
    this.orphans = new Orphans(this.tables);
    this.#deployment = deployment;
  }

  get revision(): number {
    return this.#present?.header.revision ?? this.tables.counter("revision");
  }

  get header(): SnapshotHeader {
    return this.#current().header;
  }

  snapshot(): string {
    const present = this.#current();
    present.snapshot ??= serializeWithDirectory(present.header, this.resources.texts());
    return present.snapshot;
  }

  changesSince(held: Version, now: number): Changes {
    const { header, deltas } = this.#current();
    if (isSameVersion(held, header)) return "same";
    // A copy from 0.1.0 names no store, and can be this one's only at a revision that 0.1.0 made, which has no mark.
    // If it is another's even so, the review of KV finds that out.
    const mayBeOwn = held.revision === header.revision && header.mark === undefined;
    if (held.identity === undefined && (mayBeOwn || header.revision === 0)) return "same";
    const name = `${held.identity} ${held.revision} ${held.mark}`;
    const known = deltas.get(name);
    if (known) return known;
    const isOwn = held.revision === 0 || (held.identity === header.identity && this.lineage.includes(held));
    if (!isOwn) this.overtake(held, now);
    if (!isOwn || !this.history.reaches(held.revision)) return "behind";
    return remember(deltas, name, () => this.history.deltaSince(held.revision, this.lineage.version()));
  }

  commit(commit: Commit, now: number): Receipt | Refusal {
    const { id, write, since, held } = commit;
    return unlessRefused(() => {
      const repeated = this.history.revisionOf(id);
      const changes = repeated ? this.history.changesOf(repeated) : this.#transaction(() => this.#write(commit, now));
      const revision = repeated ?? this.revision;
      const record = isSingle(write) ? changes[0]?.after : undefined;
      const update = this.#updateFor(held, since, now);
      const isPublishingLate = this.tables.counter("publish_failures") >= FAILURES_WORTH_TELLING;
      return { revision, update, isPublishingLate, orphans: this.orphans.recent(now), ...(record && { record }) };
    });
  }

  /** Stores the same resources under another key, as one revision. The history gets the new form too. */
  reencrypt(records: readonly StoredRecord[], attribution: Attribution, now: number): Refusal | undefined {
    if (records.length === 0) return undefined;
    const revision = this.revision + 1;
    const changes = records.map((record) => {
      const key = keyOf(record);
      return { key, before: this.resources.get(key), after: { ...record, modifiedIndex: revision } };
    });
    return unlessRefused(() =>
      this.#transaction(() => {
        this.#apply(changes, { cause: "reencrypt", ...attribution }, now);
        for (const record of records) this.history.replace({ revision, key: keyOf(record) }, record);
        this.tables.setCounter("reencrypted", revision);
        return undefined;
      }),
    );
  }

  /** Removes what `ttl` has ended. */
  expire(now: number): void {
    if (now < this.#current().nextExpiry) return;
    const changes = this.#planner(now).remove(this.resources.expiredBy(now));
    this.#transaction(() => this.#apply(changes, { cause: "ttl" }, now));
  }

  /**
   * Puts the store ahead of a copy that isolates would take for the newer, because the store was restored or is new.
   * Revision numbers skip past the copy's too, since health objects and isolates of 0.1.0 go by those alone.
   */
  overtake(rival: Version & { records?: StoredRecord[] }, now: number): void {
    const { identity = "", revision } = this.header;
    const isAhead = rival.revision >= revision || (rival.identity ?? "") >= identity;
    if (!isAhead) return;
    const next = Math.max(revision, rival.revision) + 1;
    this.#transaction(() => {
      this.lineage.renew(rival, now);
      this.#apply([], { cause: "recovery", revision: next }, now);
      this.checkers.restate(next, rival.records ?? []);
    });
    logProblem("config_store_recovered", { from: revision, found: rival.revision, revision: next });
  }

  /** What is known of the current revision without reading a row. */
  #current(): Present {
    this.#present ??= {
      header: { format: SNAPSHOT_FORMAT, ...this.lineage.version(), deployment: this.#deployment },
      nextExpiry: this.resources.nextExpiry() ?? Number.POSITIVE_INFINITY,
      deltas: new BoundedMap(DELTAS_KEPT),
    };
    return this.#present;
  }

  #transaction<Result>(work: () => Result): Result {
    this.#present = undefined;
    return this.tables.transaction(work);
  }

  #updateFor(held: Version | undefined, since: number, now: number): Delta | string {
    const changes = held && this.changesSince(held, now);
    if (typeof changes === "object") return changes;
    // Without `held`, the caller's copy is taken for this store's.
    const isOwn = held === undefined || isSameVersion(held, this.header);
    return isOwn && this.history.reaches(since)
      ? this.history.deltaSince(since, this.lineage.version())
      : this.snapshot();
  }

  #planner(now: number): Planner {
    return new Planner(this.resources, this.history, this.revision + 1, now);
  }

  #write({ id: commitId, write, author, message }: Commit, now: number): Change[] {
    const changes = this.#planner(now).plan(write);
    if (changes.some(({ after }) => sizeOf(after) > LIMITS.recordBytes)) {
      throw new Refused("too-large", "the resource is too large to store once its credentials are encrypted");
    }
    if (changes.length === 0) return changes;

    const cause = write.type === "restore" ? `restore of revision ${write.revision}` : write.type;
    this.#apply(changes, { cause, commitId, author, message }, now);
    // Checked after applying, so that one rule serves a single write and a whole configuration.
    if (write.type === "delete" && !write.force) checkUnused(this.resources, write.address);
    for (const submission of submissionsOf(write))
      checkLinks(this.resources, submission, isSingle(write) ? (changes[0] as Change).key : keyOf(submission));
    return changes;
  }

  #apply(
    changes: readonly Change[],
    { revision = this.revision + 1, commitId = "", ...said }: Entry,
    now: number,
  ): void {
    const bytesBefore = this.tables.counter("bytes");
    this.tables.setCounter("revision", revision);
    this.resources.apply(changes);
    if (this.tables.counter("bytes") > Math.max(bytesBefore, LIMITS.configurationBytes)) {
      throw new Refused("too-large", CONFIGURATION_TOO_LARGE);
    }
    this.history.record({ revision, time: now, commitId, ...said }, changes);
    this.checkers.follow(changes, revision);
  }
}
