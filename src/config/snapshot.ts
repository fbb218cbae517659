import { refuseNewerFormat } from "../support/database.ts";
import { isObject } from "../support/json.ts";
import type { Address, StoredRecord } from "./records.ts";
import type { Version } from "./version.ts";

/** Raise the store's format with it: KV lags, so only the store can be sure to stop an older release publishing. */
export const SNAPSHOT_FORMAT = 1;

/** Also the KV entry's metadata, so that an isolate skips a snapshot it has without reading it. */
export interface SnapshotHeader extends Version {
  format: number;
  /** Which of the Workers that are bound to the namespace published it. */
  deployment?: string;
}

export interface Snapshot extends SnapshotHeader {
  records: StoredRecord[];
  /** For `openSnapshot`. It repeats what the records say. */
  directory?: unknown;
}

/** What takes a copy at revision `since` or later to `revision`. */
export interface Delta extends Version {
  since: number;
  written: StoredRecord[];
  removed: Address[];
}

/** Takes the records as JSON text, which is how the store keeps them. */
export function serializeSnapshot(header: SnapshotHeader, records: readonly string[]): string {
  return `${JSON.stringify(header).slice(0, -1)},"records":[${records.join(",")}]}`;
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

/** For a snapshot that was copied without its metadata. Undefined for what is no snapshot. */
export function headerOf(text: string): SnapshotHeader | undefined {
  // All that can be known of a later format is its number.
  const format = Number(/"format":\s*(\d+)/.exec(text.slice(0, 1000))?.[1]);
  if (format > SNAPSHOT_FORMAT) return { format, revision: 0 };
  try {
    const { records: _body, directory: _directory, ...header } = parseSnapshot(text);
    return header;
  } catch {
    return undefined;
  }
}
