import type { CheckerSettings } from "../owned-upstreams.ts";
import type { Address, Draft, Kind, StoredRecord } from "../records.ts";
import type { Delta } from "../snapshot.ts";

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

export interface Commit {
  /** A commit whose reply was lost is sent again under the same id, and takes effect once. */
  id: string;
  write: Write;
  /** The revision that the caller serves; the reply brings it up to date. */
  since: number;
}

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
}

export function actionOf(before: StoredRecord | undefined, after: StoredRecord | undefined) {
  if (!before) return "created";
  return after ? "updated" : "deleted";
}

export interface RevisionSummary {
  revision: number;
  /** Epoch milliseconds. */
  time: number;
  cause: string;
  total: number;
  /** The first few of `total`. */
  changes: { key: string; action: ReturnType<typeof actionOf> }[];
}

export interface RevisionDetail extends RevisionSummary {
  records: { before?: StoredRecord; after?: StoredRecord }[];
}

export interface StoreApi {
  commit(commit: Commit): Promise<Receipt | Refusal>;
  get(address: Address): Promise<StoredRecord | undefined>;
  /** Records whose id starts with `prefix`, in the order of their keys. */
  list(kind: Kind, prefix: string): Promise<StoredRecord[]>;
  snapshot(): Promise<string>;
  /** The newest `most`. Each is a row read, which is billed. */
  revisions(most: number): Promise<{ revision: number; list: RevisionSummary[] }>;
  revision(revision: number): Promise<RevisionDetail | undefined>;
  /** Every upstream that has checks, or the one named. */
  checkers(name?: string): Promise<{ revision: number; list: CheckerSettings[] }>;
}
