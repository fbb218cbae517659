import { refuseNewerFormat } from "../support/database.ts";
import { isObject } from "../support/json.ts";
import type { Address, StoredRecord } from "./records.ts";

export const SNAPSHOT_KEY = "snapshot";
/** Raise the store's format with it: KV lags, so only the store can be sure to stop an older release publishing. */
export const SNAPSHOT_FORMAT = 1;

/** Also the KV entry's metadata, so that an isolate skips a snapshot it has without reading it. */
export interface SnapshotHeader {
  format: number;
  revision: number;
}

export interface Snapshot extends SnapshotHeader {
  records: StoredRecord[];
}

/** What takes a copy at revision `since` or later to `revision`. */
export interface Delta {
  since: number;
  revision: number;
  written: StoredRecord[];
  removed: Address[];
}

/** Takes the records as JSON text, which is how the store keeps them. */
export function serializeSnapshot(revision: number, records: readonly string[]): string {
  return `{"format":${SNAPSHOT_FORMAT},"revision":${revision},"records":[${records.join(",")}]}`;
}

export function parseSnapshot(text: string): Snapshot {
  let snapshot: unknown;
  try {
    snapshot = JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which can hold credentials.
    throw new Error("the snapshot is not JSON");
  }
  if (!isObject(snapshot) || typeof snapshot.format !== "number") throw new Error("the snapshot has no format");
  refuseNewerFormat("the snapshot", snapshot.format, SNAPSHOT_FORMAT);
  if (typeof snapshot.revision !== "number" || !Array.isArray(snapshot.records))
    throw new Error("the snapshot is damaged");
  return snapshot as unknown as Snapshot;
}
