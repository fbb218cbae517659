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
  /** By kind, in the order of the records: where its first is in `starts`, and its sorted ids with spaces between. */
  kinds: Partial<Record<Kind, { first: number; ids: string }>>;
  /** The byte at which each record starts after the first line, and lastly where one more would. */
  starts: number[];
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

/** Takes the records as JSON text, which is how the store keeps them. */
export function serializeWithDirectory(header: SnapshotHeader, texts: readonly string[]): string {
  const length = texts.reduce((sum, text) => sum + Buffer.byteLength(text) + 1, 0);
  if (length === 0 || length > MOST_BYTES) return serializeSnapshot(header, texts);
  const entries = texts.map((text) => ({ text, record: JSON.parse(text) as StoredRecord }));
  if (entries.some(({ record }) => record.id.includes(" "))) return serializeSnapshot(header, texts);
  entries.sort((one, other) => (one.record.id < other.record.id ? -1 : 1));

  const byKind = Map.groupBy(entries, ({ record }) => record.kind);
  const recordsOf = (kind: Kind) => (byKind.get(kind) ?? []).map(({ record }) => record);
  const ordered = [...byKind.values()].flat();
  const body = ordered.map(({ text }) => text).join(",");
  const kinds: Directory["kinds"] = {};
  let first = 0;
  for (const [kind, group] of byKind) {
    kinds[kind] = { first, ids: group.map(({ record }) => record.id).join(" ") };
    first += group.length;
  }
  let position = 0;
  const directory: Directory = {
    layout: DIRECTORY_LAYOUT,
    kinds,
    starts: [0, ...ordered.map(({ text }) => (position += Buffer.byteLength(text) + 1))],
    expiries: ordered.flatMap(({ record }) =>
      record.expiresAt === undefined ? [] : [[keyOf(record), record.expiresAt]],
    ),
    routeTerms: routeTermsOf(recordsOf("routes"), new Map(recordsOf("services").map((record) => [record.id, record]))),
    dataKeys: [...keysNeededBy(body)],
  };
  const firstLine = JSON.stringify({ ...header, directory }).slice(0, -1) + OPENING;
  if (Buffer.byteLength(firstLine) + length > MOST_BYTES) return serializeSnapshot(header, texts);
  return `${firstLine}\n${body}${CLOSING}`;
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

  const { kinds, starts, expiries, routeTerms, dataKeys } = directory;
  const read = (at: number) => parseRecord(toText(body.subarray(starts[at], (starts[at + 1] as number) - 1)));
  const listings: ListedSnapshot["listings"] = {};
  for (const [kind, { first, ids }] of Object.entries(kinds))
    listings[kind as Kind] = { ids: ids.split(" "), read: (position) => read(first + position) };
  const known = expiries.filter(([key]) => KINDS.includes(addressOf(key).kind));
  return { ...header, listings, routeTerms, dataKeys, expiries: known, readText: () => toText(body) };
}

/** Whether the snapshot holds a value that was encrypted under a key that DATA_KEY lacks. */
export function needsLostKey(snapshot: Snapshot | ListedSnapshot, bytes: Uint8Array, env: Bindings): boolean {
  const needed = "dataKeys" in snapshot ? snapshot.dataKeys : [...keysNeededBy(toText(bytes))];
  return needed.some((id) => !keyringOf(env).ids.includes(id));
}

function fits(directory: unknown, body: Uint8Array): directory is Directory {
  const { layout, starts } = (directory ?? {}) as Partial<Directory>;
  return layout === DIRECTORY_LAYOUT && toText(body.subarray((starts?.at(-1) ?? 0) - 1)).trim() === CLOSING;
}

function parseRecord(text: string): StoredRecord {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which can hold credentials.
    throw new Error("a record in the snapshot is not JSON");
  }
}
