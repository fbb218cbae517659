import { trimmed } from "./bytes.ts";
import { noRoom, type RequestMemory } from "./request-memory.ts";

const NO_BYTES = new Uint8Array();

/**
 * Gathers chunks in one buffer. A list of them would keep the whole buffer behind each, 4 KB for a single byte.
 * Memory is drawn as bytes arrive, so a sender cannot take it by declaring a length and then stalling.
 */
export class ByteCollector {
  readonly #memory: RequestMemory;
  #buffer: Uint8Array = NO_BYTES;
  #length = 0;

  constructor(memory: RequestMemory) {
    this.#memory = memory;
  }

  get bytes(): Uint8Array {
    return this.#length === this.#buffer.length ? this.#buffer : this.#buffer.subarray(0, this.#length);
  }

  get capacity(): number {
    return this.#buffer.length;
  }

  /** False, and nothing is added, when memory has no room. No more is set aside than `mostExpected` bytes in all. */
  add(chunk: Uint8Array, mostExpected: number): boolean {
    const length = this.#length + chunk.length;
    if (this.#length === 0) {
      if (!this.#memory.tryHold(this, chunk.length)) return false;
      this.#buffer = trimmed(chunk);
    } else {
      if (length > this.#buffer.length && !this.#grow(length, mostExpected)) return false;
      this.#buffer.set(chunk, this.#length);
    }
    this.#length = length;
    return true;
  }

  #grow(needed: number, mostExpected: number): boolean {
    const doubled = Math.max(needed, Math.min(needed * 2, mostExpected));
    // Near the end of the budget the steps shrink, to leave room for other requests.
    const larger = [doubled, Math.min(doubled, Math.ceil(needed * 1.125)), needed].find((size) =>
      this.#memory.tryHold(this, size),
    );
    if (larger === undefined) return false;
    const { bytes } = this;
    this.#buffer = new Uint8Array(larger);
    this.#buffer.set(bytes);
    return true;
  }
}

/** Reads a stream whole, and holds the result in `memory`. Past `limit` bytes it cancels the stream and gives undefined. */
export async function readUpTo(
  stream: ReadableStream<Uint8Array>,
  limit: number,
  memory: RequestMemory,
  declaredLength?: number,
): Promise<Uint8Array | undefined> {
  const collector = new ByteCollector(memory);
  let size = 0;
  try {
    for await (const chunk of stream) {
      size += chunk.length;
      if (size > limit) return undefined;
      const mostExpected = declaredLength !== undefined && size <= declaredLength ? declaredLength : limit;
      if (!collector.add(chunk, Math.ceil(Math.min(mostExpected, limit)))) throw noRoom();
    }
  } finally {
    memory.release(collector);
  }
  return memory.holdBytes(trimmed(collector.bytes));
}
