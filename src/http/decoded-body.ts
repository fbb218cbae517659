import type * as Zlib from "node:zlib";
import { trimmed } from "./bytes.ts";
import { type Reply, readBody } from "./reply.ts";
import { noRoom, type RequestMemory } from "./request-memory.ts";

type Decode = (zlib: typeof Zlib, bytes: Uint8Array, options: { maxOutputLength: number }) => Uint8Array;

type Headed = { headers: { get(name: string): string | null } };

const gunzip: Decode = (zlib, bytes, options) => zlib.gunzipSync(bytes, options);

const DECODERS = new Map<string, Decode>([
  ["gzip", gunzip],
  ["x-gzip", gunzip],
  ["br", (zlib, bytes, options) => zlib.brotliDecompressSync(bytes, options)],
  ["zstd", (zlib, bytes, options) => zlib.zstdDecompressSync(bytes, options)],
  // Some servers leave out the zlib header, whose first byte names method 8.
  [
    "deflate",
    (zlib, bytes, options) => (((bytes[0] ?? 0) & 0x0f) === 8 ? zlib.inflateSync : zlib.inflateRawSync)(bytes, options),
  ],
]);

/** What servers put in Content-Encoding for a body that has none. Clients read such a body as it is. */
const NO_CODING =
  /^(?:identity|none|null|false|plain|text|raw|binary|[78]-?bit|chunked|utf-?8|(?:us-)?ascii|iso-?8859-\d+|latin-?1|windows-125\d)$/;

const MOST_CODINGS = 3;
/** Compression makes a short or random body a little longer. */
const sentSizeFor = (limit: number) => limit * 1.01 + 1024;

/** In the order in which they are undone. */
export function codingsOf({ headers }: Headed): string[] {
  const codings =
    headers
      .get("content-encoding")
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  return codings.filter((coding) => !NO_CODING.test(coding)).reverse();
}

export function isDecodable(reply: Headed): boolean {
  const codings = codingsOf(reply);
  return codings.length <= MOST_CODINGS && codings.every((coding) => DECODERS.has(coding));
}

/**
 * A reply's body, held in `memory`, or undefined when it decodes to more than `limit` bytes.
 * Throws when the body is cut short, corrupt or in an unknown coding, or when memory has no room for it.
 */
export async function readDecodedBody(
  reply: Reply,
  limit: number,
  memory: RequestMemory,
): Promise<Uint8Array | undefined> {
  if (!isDecodable(reply)) throw new Error("its Content-Encoding is unknown");
  const codings = codingsOf(reply);
  const sent = await readBody(reply, codings.length > 0 ? sentSizeFor(limit) : limit, memory);
  if (!sent?.length || codings.length === 0) return sent;
  // Loaded on first use, to keep it out of every isolate's start.
  const zlib = await import("node:zlib");
  memory.release(sent);
  const allowed = Math.min(Math.ceil(sentSizeFor(limit)), 2 ** 30);
  const maxOutputLength = Math.max(1, Math.min(allowed, Math.floor(memory.room)));
  let bytes = sent;
  try {
    for (const coding of codings) bytes = (DECODERS.get(coding) as Decode)(zlib, bytes, { maxOutputLength });
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    if (maxOutputLength < limit) throw noRoom();
    return undefined;
  }
  return bytes.length > limit ? undefined : memory.holdBytes(trimmed(bytes));
}
