import type { Database } from "../../support/database.ts";
import { LIMITS } from "../limits.ts";
import { keyOf } from "../records.ts";
import { CheckerIndex } from "./checker-index.ts";
import type { Commit, Receipt, Refusal, Submission, Write } from "./contract.ts";
import { History } from "./history.ts";
import { CONFIGURATION_TOO_LARGE, describeClash, describeDangling, describeInUse } from "./integrity.ts";
import { Planner, Refused } from "./planning.ts";
import { type Change, Resources, sizeOf } from "./resources.ts";
import { Tables } from "./tables.ts";

const FAILURES_WORTH_TELLING = 3;

const isSingle = (write: Write) => write.type === "put" || write.type === "create";

function submissionsOf(write: Write): Submission[] {
  return "draft" in write ? [write.draft] : "drafts" in write ? write.drafts : [];
}

/** The configuration's source of truth. Each commit is one transaction and one numbered revision. */
export class Ledger {
  readonly tables: Tables;
  readonly resources: Resources;
  readonly history: History;
  readonly checkers: CheckerIndex;

  constructor(database: Database) {
    this.tables = new Tables(database);
    this.resources = new Resources(this.tables);
    this.history = new History(this.tables, this.resources);
    this.checkers = new CheckerIndex(this.tables, this.resources);
  }

  get revision(): number {
    return this.tables.counter("revision");
  }

  commit({ id, write, since }: Commit, now: number): Receipt | Refusal {
    try {
      const repeated = this.history.revisionOf(id);
      const changes = repeated
        ? this.history.changesOf(repeated)
        : this.tables.transaction(() => this.#write(id, write, now));
      const record = isSingle(write) ? changes[0]?.after : undefined;
      const update = this.history.reaches(since) ? this.history.deltaSince(since) : this.resources.snapshot();
      const isPublishingLate = this.tables.counter("publish_failures") >= FAILURES_WORTH_TELLING;
      return { revision: repeated ?? this.revision, update, isPublishingLate, ...(record && { record }) };
    } catch (error) {
      if (error instanceof Refused) return { refused: error.reason, message: error.message };
      throw error;
    }
  }

  /** Removes what `ttl` has ended. */
  expire(now: number): void {
    const keys = this.resources.expiredBy(now);
    if (keys.length > 0) this.tables.transaction(() => this.#apply(this.#planner(now).remove(keys), "ttl", "", now));
  }

  #planner(now: number): Planner {
    return new Planner(this.resources, this.history, this.revision + 1, now);
  }

  #write(commitId: string, write: Write, now: number): Change[] {
    const changes = this.#planner(now).plan(write);
    if (changes.some(({ after }) => sizeOf(after) > LIMITS.recordBytes)) {
      throw new Refused("too-large", "the resource is too large to store once its credentials are encrypted");
    }
    if (changes.length === 0) return changes;

    const bytesBefore = this.tables.counter("bytes");
    this.#apply(
      changes,
      write.type === "restore" ? `restore of revision ${write.revision}` : write.type,
      commitId,
      now,
    );
    if (this.tables.counter("bytes") > Math.max(bytesBefore, LIMITS.configurationBytes)) {
      throw new Refused("too-large", CONFIGURATION_TOO_LARGE);
    }
    // Checked after applying, so that one rule serves a single write and a whole configuration.
    if (write.type === "delete" && !write.force) this.#checkUnused(keyOf(write.address), write);
    for (const submission of submissionsOf(write))
      this.#checkLinks(submission, isSingle(write) ? (changes[0] as Change).key : keyOf(submission));
    return changes;
  }

  #apply(changes: readonly Change[], cause: string, commitId: string, now: number): void {
    const revision = this.revision + 1;
    this.tables.setCounter("revision", revision);
    this.resources.apply(changes);
    this.history.record({ revision, time: now, cause, commitId }, changes);
    this.checkers.follow(changes, revision);
  }

  #checkUnused(key: string, { address }: Extract<Write, { type: "delete" }>): void {
    const holder = this.resources.get(this.resources.holderOf(key) ?? "");
    if (holder) throw new Refused("invalid", describeInUse(address, holder));
  }

  #checkLinks({ references = [], claims = [], formerClaims = [] }: Submission, key: string): void {
    const dangling = references.find((reference) => !this.resources.has(keyOf(reference)));
    if (dangling)
      throw new Refused(
        dangling.kind === "consumers" && !dangling.viaPlugin ? "missing" : "invalid",
        describeDangling(dangling),
      );
    for (const claim of [...claims, ...formerClaims]) {
      const holder = this.resources.rivalOf(claim, key);
      if (holder) throw new Refused("invalid", describeClash(claim, holder));
    }
  }
}
