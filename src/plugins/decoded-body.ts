import type * as Zlib from "node:zlib";
import { type Reply, readBody } from "../http/reply.ts";

type Decode = (zlib: typeof Zlib, bytes: Uint8Array, options: { maxOutputLength: number }) => Uint8Array;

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

const MOST_CODINGS = 3;
/** Compression makes a short or random body a little longer. */
const sentSizeFor = (limit: number) => limit * 1.01 + 1024;

/** In the order in which they are undone. */
function codingsOf({ headers }: Reply): string[] {
  const codings =
    headers
      .get("content-encoding")
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  return codings.filter((coding) => coding !== "identity").reverse();
}

export function isDecodable(reply: Reply): boolean {
  const codings = codingsOf(reply);
  return codings.length <= MOST_CODINGS && codings.every((coding) => DECODERS.has(coding));
}

/**
 * The body of a reply that `isDecodable`, or undefined when it decodes to more than `limit` bytes.
 * Throws when the body is cut short or corrupt.
 */
export async function readDecodedBody(reply: Reply, limit: number): Promise<Uint8Array | undefined> {
  const codings = codingsOf(reply);
  let bytes = await readBody(reply, codings.length > 0 ? sentSizeFor(limit) : limit);
  if (!bytes?.length || codings.length === 0) return bytes;
  // Loaded on first use, to keep it out of every isolate's start.
  const zlib = await import("node:zlib");
  const options = { maxOutputLength: Math.min(Math.ceil(sentSizeFor(limit)), 2 ** 30) };
  try {
    for (const coding of codings) bytes = (DECODERS.get(coding) as Decode)(zlib, bytes, options);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  return bytes.length > limit ? undefined : bytes;
}
