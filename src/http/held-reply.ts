import { SLICE, slicesOf } from "./chunks.ts";
import type { NodeReply } from "./reply.ts";
import { CLIENT_IDLE_LIMIT } from "./request-body.ts";
import type { RequestMemory } from "./request-memory.ts";

/** A body made of what the request holds, which stays counted until the client has taken it all or stopped reading. */
export function streamHeld(pieces: Iterator<Uint8Array>, memory: RequestMemory, length?: number) {
  const letGo = memory.keep();
  let idle: ReturnType<typeof setTimeout> | undefined;
  const stop = () => {
    if (idle !== undefined) clearTimeout(idle);
    letGo();
  };
  return new ReadableStream<Uint8Array>(
    {
      ...(length !== undefined && { expectedLength: length }),
      pull(controller) {
        const { value, done } = pieces.next();
        if (done) {
          stop();
          return controller.close();
        }
        if (idle !== undefined) clearTimeout(idle);
        idle = setTimeout(() => {
          stop();
          controller.error(new Error("the client stopped reading"));
        }, CLIENT_IDLE_LIMIT);
        controller.enqueue(value);
      },
      cancel: stop,
    },
    { highWaterMark: 0 },
  );
}

/** Given bytes, the runtime would keep a copy for a slow client and never say when it was done with it. */
export function keepCountedWhileSent(reply: NodeReply, memory: RequestMemory): void {
  const body = reply.handOver ? reply.handOver() : reply.body;
  if (body instanceof Uint8Array && body.length > SLICE) reply.body = streamHeld(slicesOf(body), memory, body.length);
}
