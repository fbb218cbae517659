import type * as Zlib from "node:zlib";
import { ByteCollector } from "./collector.ts";
import { codingsOf } from "./decoded-body.ts";
import { contentLengthOf } from "./header-map.ts";
import type { RequestBody } from "./request-body.ts";
import type { RequestMemory } from "./request-memory.ts";

interface Message {
  readonly headers: { get(name: string): string | null };
  body: Uint8Array | ReadableStream<Uint8Array> | null;
}

/** Each is told that its input may stop short. */
function decoderFor(zlib: typeof Zlib, coding: string) {
  if (coding === "br") return zlib.createBrotliDecompress({ finishFlush: zlib.constants.BROTLI_OPERATION_FLUSH });
  if (coding === "zstd") return zlib.createZstdDecompress({ finishFlush: zlib.constants.ZSTD_e_flush });
  return zlib.createUnzip({ finishFlush: zlib.constants.Z_SYNC_FLUSH });
}

/** Stops at `limit` bytes, however far the rest would expand. Gives what it has when the input is corrupt. */
async function decodedStart(bytes: Uint8Array, coding: string, limit: number): Promise<Uint8Array> {
  const pieces: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const piece of decoderFor(await import("node:zlib"), coding).end(bytes)) {
      pieces.push(piece);
      size += piece.length;
      if (size >= limit) break;
    }
  } catch {
    if (size === 0) return bytes;
  }
  return Buffer.concat(pieces, Math.min(size, limit));
}

/** The start of a body, noted as the body passes. It stops short sooner than take memory that a request may need. */
export class Sample {
  /** Of the whole body as sent, once its end has passed. */
  size: number | undefined;
  readonly #limit: number;
  readonly #memory: RequestMemory;
  readonly #coding: string | undefined;
  readonly #start: ByteCollector;
  #seen = 0;
  #isClosed = false;

  private constructor(limit: number, memory: RequestMemory, headers: Message["headers"]) {
    this.#limit = limit;
    this.#memory = memory;
    this.#coding = codingsOf({ headers })[0];
    this.#start = new ByteCollector(memory);
  }

  static ofRequest(body: RequestBody, headers: Message["headers"], limit: number): Sample {
    const sample = new Sample(limit, body.memory, headers);
    if (!body.isSpent) body.watch((chunk, isLast) => sample.#note(chunk, isLast));
    return sample;
  }

  /** Puts a stream of its own in place of the reply's. */
  static ofReply(reply: Message, memory: RequestMemory, limit: number): Sample {
    const { body, headers } = reply;
    const sample = new Sample(limit, memory, headers);
    if (body instanceof ReadableStream) reply.body = sample.#follow(body, contentLengthOf(headers));
    else sample.#note(body ?? new Uint8Array(), true);
    return sample;
  }

  /** What has passed so far, decoded. Nothing more is noted, and the memory is given back. */
  async take(): Promise<Uint8Array> {
    const { bytes } = this.#start;
    this.#isClosed = true;
    const decoded = this.#coding && bytes.length > 0 ? await decodedStart(bytes, this.#coding, this.#limit) : bytes;
    this.#memory.release(this.#start);
    return decoded;
  }

  #note(chunk: Uint8Array, isLast: boolean): true {
    const wanted = chunk.subarray(0, this.#limit - this.#start.bytes.length);
    if (!this.#isClosed && wanted.length > 0)
      this.#isClosed = !(this.#memory.canSpare(wanted.length) && this.#start.add(wanted.slice(), this.#limit));
    this.#seen += chunk.length;
    if (isLast) this.size = this.#seen;
    return true;
  }

  #follow(source: ReadableStream<Uint8Array>, length: number | undefined): ReadableStream<Uint8Array> {
    const reader = source.getReader();
    const letGo = this.#memory.keep();
    let isCancelled = false;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
      const { value, done } = await reader.read().catch((error: unknown) => {
        letGo();
        throw error;
      });
      // The read that a cancellation interrupts looks like the end.
      if (isCancelled) return;
      const isLast = done || this.#seen + value.length === length;
      this.#note(value ?? new Uint8Array(), isLast);
      if (isLast) letGo();
      if (done) controller.close();
      else controller.enqueue(value);
    };
    const cancel = (reason: unknown) => {
      isCancelled = true;
      letGo();
      return reader.cancel(reason);
    };
    return new ReadableStream(
      { ...(length !== undefined && { expectedLength: length }), pull, cancel },
      { highWaterMark: 0 },
    );
  }
}
