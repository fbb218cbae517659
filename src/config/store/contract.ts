import type { CheckerSettings } from "../owned-upstreams.ts";
import type { Address, Draft, Kind, StoredRecord } from "../records.ts";
import type { Delta } from "../snapshot.ts";
import type { Version } from "../version.ts";

export interface Submission extends Draft {
  /** The same claims as older keys of the ring would have made them. They must be free too. */
  formerClaims?: string[];
}

export type Write =
  /** `ifModifiedAt` makes it a compare-and-set. */
  | { type: "put"; draft: Submission; ifModifiedAt?: number }
  /** The store chooses the id. */
  | { type: "create"; draft: Submission }
  | { type: "delete"; address: Address; force: boolean }
  | { type: "replace"; drafts: Submission[]; ifRevision?: number }
  | { type: "restore"; revision: number; ifRevision?: number };

export function submissionsOf(write: Write): Submission[] {
  return "draft" in write ? [write.draft] : "drafts" in write ? write.drafts : [];
}

/** Who made a change and why, in the caller's own words. */
export interface Attribution {
  author?: string;
  message?: string;
}

export interface Commit extends Attribution {
  /** A commit whose reply was lost is sent again under the same id, and takes effect once. */
  id: string;
  write: Write;
  /** The revision that the caller serves; the reply brings it up to date. */
  since: number;
  /** The same in full. Isolates of 0.1.0 do not send it. */
  held?: Version;
}

/** A snapshot in KV that is not from this store's past. The store neither serves nor destroys it. */
export interface Orphan {
  /** The KV key that holds it. */
  key: string;
  revision: number;
  /** Epoch milliseconds. */
  foundAt: number;
}

/** What a copy lacks: nothing, a delta, or so much that it needs the whole snapshot. */
export type Changes = "same" | Delta | "behind";

export interface Refusal {
  refused: "missing" | "invalid" | "raced" | "outdated" | "too-large";
  message: string;
}

export interface Receipt {
  revision: number;
  /** For a write of one resource: the resource as stored. */
  record?: StoredRecord;
  /** A delta, or a whole snapshot's text when the caller is too far behind. */
  update: Delta | string;
  /** KV has refused the last few snapshots. */
  isPublishingLate: boolean;
  /** Those found lately. */
  orphans?: Orphan[];
}

export function actionOf(before: StoredRecord | undefined, after: StoredRecord | undefined) {
  if (!before) return "created";
  return after ? "updated" : "deleted";
}

export interface RevisionSummary extends Attribution {
  revision: number;
  /** Epoch milliseconds. */
  time: number;
  mark?: string;
  cause: string;
  total: number;
  /** The first few of `total`. */
  changes: { key: string; action: ReturnType<typeof actionOf> }[];
}

export interface RevisionDetail extends RevisionSummary {
  records: { before?: StoredRecord; after?: StoredRecord }[];
}

/** What the store must be told of a plugin to find its credentials. */
export interface PluginFacts {
  name: string;
  secretFields?: readonly string[];
  innerPlugins?: { at: string };
  identityField?: string;
}

/** A row of the history. */
export type HistoryPlace = { revision: number; key: string };

export interface ReencryptionStep extends Attribution {
  /** Of the key that the caller encrypts with. The store must have the same. */
  keyId: string;
  plugins: PluginFacts[];
  /** The `next` of the step before. */
  after?: HistoryPlace;
}

/** A resource that could not be moved to the first key. With `revision`, its form before that revision. */
export interface Leftover {
  key: string;
  revision?: number;
  reason: "old-key" | "lost-key" | "too-large";
}

export interface Reencrypted {
  revision: number;
  /** How many resources, and how many earlier forms of them, were rewritten. */
  resources: number;
  history: number;
  /** The first few for each reason. */
  leftovers: Leftover[];
  /** Set while there is more to do. */
  next?: HistoryPlace;
}

/** Who has yet to take a revision. */
export interface Pending {
  kv: boolean;
  checkers: number;
}

export interface StoreApi {
  commit(commit: Commit): Promise<Receipt | Refusal>;
  get(address: Address): Promise<StoredRecord | undefined>;
  /** Records whose id starts with `prefix`, in the order of their keys. */
  list(kind: Kind, prefix: string): Promise<StoredRecord[]>;
  snapshot(): Promise<string>;
  /** Costs the same whatever the size of the configuration, and reads no row to answer "same". */
  changesSince(held: Version): Promise<Changes>;
  /** The newest `most`. Each is a row read, which is billed. */
  revisions(most: number): Promise<{ revision: number; list: RevisionSummary[]; orphans?: Orphan[] }>;
  revision(revision: number): Promise<RevisionDetail | undefined>;
  reencrypt(step: ReencryptionStep): Promise<Reencrypted | Refusal>;
  pending(revision: number): Promise<Pending>;
  /** Every upstream that has checks, or the one named. */
  checkers(name?: string): Promise<{ revision: number; list: CheckerSettings[] }>;
}
