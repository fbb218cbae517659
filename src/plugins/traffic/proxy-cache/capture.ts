import type { Exchange } from "../../../plugin-api/index.ts";

/** A client that takes nothing for this long loses its reply, so that it cannot keep memory for ever. */
const CLIENT_IDLE_LIMIT = 60_000;

interface Capture {
  /** A body of this many bytes is passed on and not kept. */
  limit: number;
  length: number | undefined;
  /** Gets the whole body, or else why not. It must not reject. The client gets the body's end once it has settled. */
  onEnd(body: readonly Uint8Array[] | "too large" | "broken"): Promise<void>;
}

/**
 * Passes a body on as it arrives, and keeps it on the memory budget. It is read at the node's pace, so a slow client
 * does not hold up those that wait for the cache. One that turns out too large goes on at the client's pace.
 */
export function capture(exchange: Exchange, source: ReadableStream<Uint8Array>, { limit, length, onEnd }: Capture) {
  const { memory } = exchange;
  const reader = source.getReader();
  const unsent: Uint8Array[] = [];
  const delivery = Promise.withResolvers<void>();
  let arrival = Promise.withResolvers<void>();
  let isCollecting = true;
  let isCancelled = false;
  let sent = 0;
  let idle: ReturnType<typeof setTimeout> | undefined;

  function fits(bytes: number): boolean {
    try {
      memory.hold(unsent, bytes);
      return true;
    } catch {
      return false;
    }
  }

  async function collect(): Promise<readonly Uint8Array[] | "too large"> {
    const pieces: Uint8Array[] = [];
    let size = 0;
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      // A short view would keep the whole buffer behind it.
      const piece = read.value.length < read.value.buffer.byteLength ? read.value.slice() : read.value;
      size += piece.length;
      pieces.push(piece);
      unsent.push(piece);
      if (size >= limit || !fits(size)) return "too large";
      arrival.resolve();
    }
    return pieces;
  }

  const collected = collect()
    .catch(() => "broken" as const)
    .then((body) => onEnd(isCancelled ? "broken" : body))
    .finally(() => {
      isCollecting = false;
      arrival.resolve();
    });
  exchange.waitUntil(Promise.all([collected, delivery.promise]).then(() => memory.release(unsent)));

  function letGo(): void {
    if (idle !== undefined) clearTimeout(idle);
    unsent.length = 0;
    delivery.resolve();
  }

  function cancel(): Promise<void> {
    // Cancelling makes the source look as if it had ended.
    isCancelled = true;
    letGo();
    return reader.cancel().catch(() => {});
  }
  exchange.signal.addEventListener("abort", cancel);

  async function pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    if (idle !== undefined) clearTimeout(idle);
    while (isCollecting && unsent.length === 0) {
      arrival = Promise.withResolvers();
      await arrival.promise;
    }
    const piece = unsent.shift();
    if (!piece) {
      letGo();
      const { value } = await reader.read();
      if (isCancelled) throw new Error("the reply was given up");
      return value ? controller.enqueue(value) : controller.close();
    }
    sent += piece.length;
    if (sent === length) await collected;
    idle = setTimeout(cancel, CLIENT_IDLE_LIMIT);
    controller.enqueue(piece);
    if (sent !== length) return;
    letGo();
    controller.close();
  }

  return new ReadableStream(
    { pull, cancel, ...(length !== undefined && { expectedLength: length }) },
    { highWaterMark: 0 },
  );
}
