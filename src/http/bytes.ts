import { Buffer } from "node:buffer";

const encoder = new TextEncoder();
const decoder = new TextDecoder();

export const toBytes = (text: string): Uint8Array => encoder.encode(text);
export const toText = (bytes: Uint8Array): string => decoder.decode(bytes);
export const toBase64 = (bytes: Uint8Array): string =>
  Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString("base64");
export const fromBase64 = (text: string): Uint8Array => Buffer.from(text, "base64");

/** The bytes as text, or undefined when they are not UTF-8. */
export function toExactText(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function joinChunks(chunks: readonly Uint8Array[]): Uint8Array {
  return chunks.length === 1 ? (chunks[0] as Uint8Array) : Buffer.concat(chunks);
}

export function ignoreRejection(promise: Promise<unknown> | undefined): void {
  promise?.catch(() => {});
}

const NO_BYTES = new Uint8Array();

/** Gathers chunks in one buffer. A list of them would keep the whole buffer behind each, 4 KB for a single byte. */
export class ByteCollector {
  #buffer: Uint8Array = NO_BYTES;
  #length = 0;

  get bytes(): Uint8Array {
    return this.#length === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.#length);
  }

  /** No room is reserved beyond `mostExpected` bytes in all. */
  add(chunk: Uint8Array, mostExpected: number): void {
    const length = this.#length + chunk.length;
    if (this.#length === 0) this.#buffer = chunk;
    else {
      if (length > this.#buffer.length) {
        const larger = new Uint8Array(Math.max(length, Math.min(length * 2, mostExpected)));
        larger.set(this.bytes);
        this.#buffer = larger;
      }
      this.#buffer.set(chunk, this.#length);
    }
    this.#length = length;
  }
}

/** Reads a stream whole. Past `limit` bytes it cancels the stream and gives undefined. */
export async function readUpTo(stream: ReadableStream<Uint8Array>, limit: number): Promise<Uint8Array | undefined> {
  const collector = new ByteCollector();
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > limit) return undefined;
    collector.add(chunk, Math.ceil(limit));
  }
  return collector.bytes;
}
