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
/** An isolate keeps the text of a snapshot with a directory. A longer one would crowd its memory, and KV's limit. */
const MOST_CHARACTERS = 8_000_000;
const OPENING = ',"records":[';
const CLOSING = "]}";

interface Directory {
  layout: number;
  /** Sorted ids, in the order of the records. */
  ids: Partial<Record<Kind, string[]>>;
  /** Where each record starts after the first line, and lastly where one more would. */
  starts: number[];
  /** When each `ttl` ends, by the record's key. */
  expiries: [string, number][];
  routeTerms: string[];
}

export interface ListedSnapshot extends SnapshotHeader, Pick<Directory, "expiries" | "routeTerms"> {
  listings: Partial<Record<Kind, Listing>>;
}

/** Takes the records as JSON text, which is how the store keeps them. */
export function serializeWithDirectory(header: SnapshotHeader, texts: readonly string[]): string {
  const length = texts.reduce((sum, text) => sum + text.length + 1, 0);
  if (length === 0 || length > MOST_CHARACTERS) return serializeSnapshot(header, texts);
  const entries = texts.map((text) => ({ text, record: JSON.parse(text) as StoredRecord }));
  entries.sort((one, other) => (one.record.id < other.record.id ? -1 : 1));

  const byKind = Map.groupBy(entries, ({ record }) => record.kind);
  const recordsOf = (kind: Kind) => (byKind.get(kind) ?? []).map(({ record }) => record);
  const ordered = [...byKind.values()].flat();
  let position = 0;
  const directory: Directory = {
    layout: DIRECTORY_LAYOUT,
    ids: Object.fromEntries([...byKind.keys()].map((kind) => [kind, recordsOf(kind).map(({ id }) => id)])),
    starts: [0, ...ordered.map(({ text }) => (position += text.length + 1))],
    expiries: ordered.flatMap(({ record }) =>
      record.expiresAt === undefined ? [] : [[keyOf(record), record.expiresAt]],
    ),
    routeTerms: routeTermsOf(recordsOf("routes"), new Map(recordsOf("services").map((record) => [record.id, record]))),
  };
  const firstLine = JSON.stringify({ ...header, directory }).slice(0, -1) + OPENING;
  if (firstLine.length + length > MOST_CHARACTERS) return serializeSnapshot(header, texts);
  return `${firstLine}\n${ordered.map(({ text }) => text).join(",")}${CLOSING}`;
}

/** For an isolate. A snapshot whose directory is missing, or does not fit its text, is parsed whole. */
export function openSnapshot(text: string): Snapshot | ListedSnapshot {
  const bodyStart = text.indexOf("\n") + 1;
  if (!text.endsWith(`${OPENING}\n`, bodyStart)) return parseSnapshot(text);
  const {
    records: _none,
    directory,
    ...header
  }: Snapshot & { directory?: unknown } = parseSnapshot(text.slice(0, bodyStart) + CLOSING);
  if (!fits(directory, text, bodyStart)) return parseSnapshot(text);

  const { ids, starts, expiries, routeTerms } = directory;
  const listings: ListedSnapshot["listings"] = {};
  let count = 0;
  for (const [kind, idsOfKind] of Object.entries(ids)) {
    const first = count;
    const startOf = (position: number) => bodyStart + (starts[first + position] as number);
    const read = (position: number) => parseRecord(text.slice(startOf(position), startOf(position + 1) - 1));
    listings[kind as Kind] = { ids: idsOfKind, read };
    count += idsOfKind.length;
  }
  return { ...header, listings, routeTerms, expiries: expiries.filter(([key]) => KINDS.includes(addressOf(key).kind)) };
}

function fits(directory: unknown, text: string, bodyStart: number): directory is Directory {
  const { layout, starts } = (directory ?? {}) as Partial<Directory>;
  return layout === DIRECTORY_LAYOUT && text.slice(bodyStart + (starts?.at(-1) ?? 0) - 1).trim() === CLOSING;
}

function parseRecord(text: string): StoredRecord {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message quotes the text, which can hold credentials.
    throw new Error("a record in the snapshot is not JSON");
  }
}
