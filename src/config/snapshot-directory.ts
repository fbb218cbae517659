import { Buffer } from "node:buffer";
import type { Bindings } from "../env.ts";
import { toBytes, toText } from "../http/bytes.ts";
import { keyringOf, keysNeededBy } from "./keyring.ts";
import type { Listing } from "./record-table.ts";
import { addressOf, KINDS, type Kind, keyOf, type StoredRecord } from "./records.ts";
import { routeTermsOf } from "./route-terms.ts";
import { parseSnapshot, type Snapshot, type SnapshotHeader, serializeSnapshot } from "./snapshot.ts";

/*
 * Parsing every record is most of what a cold isolate would do. So a snapshot's first line holds a directory, by which
 * a record is parsed only when a request needs it. The whole is still plain JSON, and a reader that does not know the
 * directory, or its layout, parses all of it and loses nothing.
 */

export const DIRECTORY_LAYOUT = 1;
/** An isolate keeps the bytes of a snapshot with a directory. A longer one would crowd its memory, and KV's limit. */
const MOST_BYTES = 8 * 1024 * 1024;
const OPENING = ',"records":[';
const CLOSING = "]}";
const LINE_FEED = 10;

interface Directory {
  layout: number;
  /** The bytes between the first line and the closing brackets. */
  length: number;
  /** Sorted ids with spaces between, and the bytes after the first line at which their records start and end. */
  kinds: Partial<Record<Kind, { ids: string; starts: number[]; ends: number[] }>>;
  /** When each `ttl` ends, by the record's key. */
  expiries: [string, number][];
  routeTerms: string[];
  /** The ids of the keys that its encrypted values need. */
  dataKeys: string[];
}

export interface ListedSnapshot extends SnapshotHeader, Pick<Directory, "expiries" | "routeTerms" | "dataKeys"> {
  listings: Partial<Record<Kind, Listing>>;
  readText(): string;
}

/** Undefined when an id holds the space that divides ids. */
function directoryOf(texts: readonly string[], body: string): Directory | undefined {
  let end = -1;
  const entries = texts.map((text) => {
    const start = end + 1;
    end = start + Buffer.byteLength(text);
    return { record: JSON.parse(text) as StoredRecord, start, end };
  });
  if (entries.some(({ record }) => record.id.includes(" "))) return undefined;
  entries.sort((one, other) => (one.record.id < other.record.id ? -1 : 1));

  const byKind = Map.groupBy(entries, ({ record }) => record.kind);
  const kinds: Directory["kinds"] = {};
  for (const [kind, group] of byKind) {
    const ids = group.map(({ record }) => record.id).join(" ");
    kinds[kind] = { ids, starts: group.map((entry) => entry.start), ends: group.map((entry) => entry.end) };
  }
  const recordsOf = (kind: Kind) => (byKind.get(kind) ?? []).map(({ record }) => record);
  return {
    layout: DIRECTORY_LAYOUT,
    length: end,
    kinds,
    expiries: entries.flatMap(({ record }) =>
      record.expiresAt === undefined ? [] : [[keyOf(record), record.expiresAt]],
    ),
    routeTerms: routeTermsOf(recordsOf("routes"), new Map(recordsOf("services").map((record) => [record.id, record]))),
    dataKeys: [...keysNeededBy(body)],
  };
}

/** Takes the records as JSON text, which is how the store keeps them, and leaves them in their order. */
export function serializeWithDirectory(header: SnapshotHeader, texts: readonly string[]): string {
  const body = texts.join(",");
  const directory = body !== "" && body.length <= MOST_BYTES && directoryOf(texts, body);
  const firstLine = `${JSON.stringify({ ...header, directory }).slice(0, -1)}${OPENING}\n`;
  const isWorthIt = directory && Buffer.byteLength(firstLine) + directory.length <= MOST_BYTES;
  return isWorthIt ? firstLine + body + CLOSING : serializeSnapshot(header, texts);
}

/**
 * For an isolate. A snapshot whose directory is missing, or does not fit it, is parsed whole. Otherwise it stays bytes,
 * which lie outside the heap, where one long string would set off a collection.
 */
export function openSnapshot(source: string | Uint8Array): Snapshot | ListedSnapshot {
  const bytes = typeof source === "string" ? toBytes(source) : source;
  const bodyStart = bytes.subarray(0, MOST_BYTES).indexOf(LINE_FEED) + 1;
  const firstLine = toText(bytes.subarray(0, bodyStart));
  if (!firstLine.endsWith(`${OPENING}\n`)) return parseSnapshot(toText(bytes));
  const { records: _none, directory, ...header } = parseSnapshot(firstLine + CLOSING);
  const body = bytes.subarray(bodyStart);
  if (!fits(directory, body)) return parseSnapshot(toText(bytes));

  const { kinds, expiries, routeTerms, dataKeys } = directory;
  const listings: ListedSnapshot["listings"] = {};
  for (const [kind, { ids, starts, ends }] of Object.entries(kinds)) {
    const read = (position: number) => parseRecord(toText(body.subarray(starts[position], ends[position])));
    listings[kind as Kind] = { ids: ids.split(" "), starts, read };
  }
  const known = expiries.filter(([key]) => KINDS.includes(addressOf(key).kind));
  return { ...header, listings, routeTerms, dataKeys, expiries: known, readText: () => toText(body) };
}

/** Whether the snapshot holds a value that was encrypted under a key that DATA_KEY lacks. */
export function needsLostKey(snapshot: Snapshot | ListedSnapshot, bytes: Uint8Array, env: Bindings): boolean {
  const needed = "dataKeys" in snapshot ? snapshot.dataKeys : [...keysNeededBy(toText(bytes))];
  return needed.some((id) => !keyringOf(env).ids.includes(id));
}

function fits(directory: unknown, body: Uint8Array): directory is Directory {
  const { layout, length } = (directory ?? {}) as Partial<Directory>;
  return layout === DIRECTORY_LAYOUT && toText(body.subarray(length)).trim() === CLOSING;
}

function parseRecord(text: string): StoredRecord {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which can hold credentials.
    throw new Error("a record in the snapshot is not JSON");
  }
}
