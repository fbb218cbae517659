import { SLICE, slicesOf } from "./chunks.ts";
import type { Reply } from "./reply.ts";
import type { RequestMemory } from "./request-memory.ts";

/** A body made of what the request holds, which stays counted until the client has taken the last piece. */
export function streamHeld(pieces: Iterator<Uint8Array>, memory: RequestMemory, length?: number) {
  const letGo = memory.keep();
  return new ReadableStream<Uint8Array>(
    {
      ...(length !== undefined && { expectedLength: length }),
      // The runtime reads ahead for as long as pieces come at once, and would copy them all.
      async pull(controller) {
        const { value, done } = await pieces.next();
        if (!done) return controller.enqueue(value);
        letGo();
        controller.close();
      },
      cancel: letGo,
    },
    { highWaterMark: 0 },
  );
}

/** Given bytes, the runtime would keep a copy for a slow client and never say when it was done with it. */
export function keepCountedWhileSent(reply: Reply, memory: RequestMemory): void {
  const { body } = reply;
  if (body instanceof Uint8Array && body.length > SLICE) reply.body = streamHeld(slicesOf(body), memory, body.length);
}
