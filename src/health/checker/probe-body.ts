import { Buffer } from "node:buffer";
import type { Transform } from "node:stream";
import type * as Zlib from "node:zlib";
import { SEARCHED_BYTES } from "../../config/schemas/active-checks.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import type { Reply } from "../../http/reply.ts";
import { TransportError } from "../../transport/contract.ts";

type MakeDecoder = (zlib: typeof Zlib, firstByte: number) => Transform;

const DECODERS = new Map<string, MakeDecoder>([
  ["gzip", (zlib) => zlib.createGunzip()],
  ["x-gzip", (zlib) => zlib.createGunzip()],
  ["br", (zlib) => zlib.createBrotliDecompress()],
  ["zstd", (zlib) => zlib.createZstdDecompress()],
  // Some servers leave out the zlib header, whose first byte names method 8.
  ["deflate", (zlib, firstByte) => ((firstByte & 0x0f) === 8 ? zlib.createInflate() : zlib.createInflateRaw())],
]);

/** A compressed stream can go on without yielding a byte. zstd yields none before a block of 128 KB is whole. */
const MOST_SENT_BYTES = 256 * 1024;

async function* chunksIn({ body }: Reply): AsyncGenerator<Uint8Array> {
  let sent = 0;
  for await (const chunk of body instanceof ReadableStream ? body : [body ?? new Uint8Array()]) {
    if (chunk.length > 0) yield chunk;
    sent += chunk.length;
    if (sent >= MOST_SENT_BYTES) return;
  }
}

/** Decodes no faster than it is read, so a small body that unpacks to gigabytes costs little. */
async function* decoded(chunks: AsyncGenerator<Uint8Array>, makeDecoder: MakeDecoder): AsyncGenerator<Uint8Array> {
  const first = await chunks.next();
  if (first.done) return;
  // Loaded on first use, to keep them out of every isolate's start.
  const [zlib, { pipeline }] = await Promise.all([import("node:zlib"), import("node:stream")]);
  const decoder = makeDecoder(zlib, first.value[0] ?? 0);
  decoder.write(first.value);
  try {
    // A failure on either side reaches the reader through the decoder.
    yield* pipeline(chunks, decoder, () => {});
  } catch (error) {
    if (error instanceof TransportError || error instanceof GatewayError) throw error;
    throw new TransportError("malformed", "the body does not decode");
  }
}

/** Reads no further than it must, so the body may be endless. The caller ends the call. */
export async function searchBody(reply: Reply, text: string): Promise<"found" | "absent" | "unreadable"> {
  const coding = reply.headers.get("content-encoding")?.trim().toLowerCase() || "identity";
  const makeDecoder = DECODERS.get(coding);
  if (!makeDecoder && coding !== "identity") return "unreadable";

  const wanted = Buffer.from(text);
  const start = Buffer.alloc(SEARCHED_BYTES);
  let length = 0;
  for await (const chunk of makeDecoder ? decoded(chunksIn(reply), makeDecoder) : chunksIn(reply)) {
    const searchFrom = Math.max(0, length - wanted.length + 1);
    const kept = chunk.subarray(0, SEARCHED_BYTES - length);
    start.set(kept, length);
    length += kept.length;
    if (start.subarray(searchFrom, length).includes(wanted)) return "found";
    if (length === SEARCHED_BYTES) break;
  }
  return "absent";
}
