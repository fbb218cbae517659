import { BoundedMap } from "../../../plugin-api/helpers/index.ts";
import type { Lifetime } from "./freshness.ts";
import { digest } from "./keys.ts";

/** The name carries the format's version, so a release with another format starts with an empty cache. */
const CACHE_NAME = "pulsegate-proxy-cache-1";
const RECORD_HEADER = "x-record";
/** Records stay this much longer than they are of use, to tell EXPIRED from MISS and to outlast calls under way. */
const AFTERLIFE = 300_000;
const MOST_VARY_NAMES = 32;
const OPENING_TIME = 5000;

/** Stands at a resource's key, and leads to its replies. The Cache API cannot list them, so PURGE replaces this. */
export interface Index {
  /** Part of each reply's key. It is random, so that replies are lost with their index and never come back. */
  generation: string;
  /** PURGE began this generation. */
  followsPurge: boolean;
  vary: string[];
  /** 0 while it leads to nothing. */
  keptUntil: number;
}

export interface Entry extends Lifetime {
  status: number;
  headers: [string, string][];
}

export interface Found {
  entry: Entry;
  body: ReadableStream<Uint8Array> | null;
}

/** One request's place in the cache. */
export interface Place {
  resource: string;
  asker: string;
  method: string;
  headers: ReadonlyMap<string, string>;
}

/** Generations that this isolate has just begun, so that first replies which come together share one. */
const opened = new BoundedMap<string, { generation: string; at: number }>(1000);

function openIndex(resource: string, now: number): Index {
  let opening = opened.get(resource);
  if (!opening || now - opening.at > OPENING_TIME) {
    opening = { generation: crypto.randomUUID(), at: now };
    opened.set(resource, opening);
  }
  return { generation: opening.generation, followsPurge: false, vary: [], keptUntil: 0 };
}

export const variantOf = ({ asker, method, headers }: Place, vary: readonly string[] = []): string =>
  digest(
    asker,
    method,
    vary.map((name) => [name, headers.get(name)]),
  );

const keyOf = (place: Place, index: Index) => `${place.resource}/${index.generation}/${variantOf(place, index.vary)}`;

async function read<Value>(key: string): Promise<[Value, Found["body"]] | undefined> {
  const response = await (await caches.open(CACHE_NAME)).match(key);
  const record = response?.headers.get(RECORD_HEADER);
  return response && record ? [JSON.parse(decodeURIComponent(record)), response.body] : undefined;
}

/** The reply's own status and headers travel in the record, where the Cache API does not act on them. */
async function write(key: string, record: Index | Entry, body: BodyInit | null = null): Promise<void> {
  const seconds = Math.ceil((Math.max(0, record.keptUntil - Date.now()) + AFTERLIFE) / 1000);
  const headers = {
    "cache-control": `max-age=${seconds}`,
    [RECORD_HEADER]: encodeURIComponent(JSON.stringify(record)),
  };
  await (await caches.open(CACHE_NAME)).put(key, new Response(body, { headers }));
}

export async function readIndex(resource: string): Promise<Index | undefined> {
  const [index, body] = (await read<Index>(resource)) ?? [];
  await body?.cancel();
  return index;
}

export async function readEntry(place: Place, index: Index): Promise<Found | undefined> {
  const found = index.keptUntil > 0 ? await read<Entry>(keyOf(place, index)) : undefined;
  return found && { entry: found[0], body: found[1] };
}

function streamOf(pieces: readonly Uint8Array[]): ReadableStream {
  const { readable, writable } = new FixedLengthStream(pieces.reduce((sum, { length }) => sum + length, 0));
  const writer = writable.getWriter();
  const copy = async () => {
    for (const piece of pieces) await writer.write(piece);
    await writer.close();
  };
  // It fails when the cache stops reading, which `put` reports.
  copy().catch(() => {});
  return readable;
}

/** `seen` is the index from before the node was called. A reply that a PURGE has overtaken since is not stored. */
export async function writeEntry(
  place: Place,
  seen: Index | undefined,
  { entry, vary, pieces }: { entry: Entry; vary: readonly string[]; pieces: readonly Uint8Array[] },
): Promise<void> {
  const current = (await readIndex(place.resource)) ?? openIndex(place.resource, Date.now());
  if (current.followsPurge && current.generation !== seen?.generation) return;
  // Replies of one resource often differ in Vary. Under each list in turn, they would keep displacing one another.
  const together = new Set([...current.vary, ...vary]);
  const index = {
    ...current,
    vary: [...(together.size > MOST_VARY_NAMES ? new Set(vary) : together)].sort(),
    keptUntil: Math.max(current.keptUntil, entry.keptUntil),
  };
  await Promise.all([write(place.resource, index), write(keyOf(place, index), entry, streamOf(pieces))]);
}

/** Drops every reply of a resource in this data centre. False when there was none. */
export async function purge(resource: string): Promise<boolean> {
  const index = await readIndex(resource);
  opened.delete(resource);
  await write(resource, { generation: crypto.randomUUID(), followsPurge: true, vary: [], keptUntil: 0 });
  return (index?.keptUntil ?? 0) > 0;
}
