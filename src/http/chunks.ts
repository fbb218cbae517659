const SMALLEST_READ = 4 * 1024;
const FIRST_READ = 16 * 1024;
const LARGEST_READ = 1024 * 1024;

/** The next piece of a body, or undefined at its end. */
export type NextChunk = () => Promise<Uint8Array | undefined>;

/** Undefined for a stream that was made in JavaScript, as by a Worker that wraps the gateway: it takes no buffer. */
function bufferedReaderOf(stream: ReadableStream): ReadableStreamBYOBReader | undefined {
  try {
    return stream.getReader({ mode: "byob" });
  } catch {
    return undefined;
  }
}

/**
 * Reads one of the runtime's own streams in pieces as large as arrive. Left to itself it gives 4 KB at a time,
 * and each piece costs a trip into JavaScript. The buffer follows the flow, so a trickle of events allocates little.
 */
export function chunksOf(stream: ReadableStream, length?: number): NextChunk & { release(): void } {
  // For a short body, bringing a buffer costs more than it saves.
  const reader = length !== undefined && length <= SMALLEST_READ ? undefined : bufferedReaderOf(stream);
  if (!reader) {
    const plain = stream.getReader();
    return Object.assign(async () => (await plain.read()).value, { release: () => plain.releaseLock() });
  }
  let size = Math.min(length ?? FIRST_READ, LARGEST_READ / 4);
  const next = async () => {
    const { value, done } = await reader.read(new Uint8Array(size));
    if (done) return undefined;
    if (value.length === size) size = Math.min(size * 4, LARGEST_READ);
    else if (value.length < size / 4) size = Math.max(size >> 1, SMALLEST_READ);
    return value;
  };
  return Object.assign(next, { release: () => reader.releaseLock() });
}

/** Whether the runtime made the stream, and so knows its length and can carry it without JavaScript. */
export function isRuntimeStream(stream: ReadableStream): boolean {
  const reader = bufferedReaderOf(stream);
  reader?.releaseLock();
  return reader !== undefined;
}

export const SLICE = 64 * 1024;

/** Held bytes in pieces small enough that whoever sends them copies little, and shows its progress. */
export function* slicesOf(bytes: Uint8Array, size = SLICE): Generator<Uint8Array, undefined> {
  for (let offset = 0; offset < bytes.length; offset += size) yield bytes.subarray(offset, offset + size);
}
