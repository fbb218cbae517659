import { slicesOf } from "../http/chunks.ts";
import type { StreamedBody } from "../http/request-body.ts";
import type { Call } from "./call.ts";
import type { Timeouts } from "./contract.ts";

export interface Upload {
  call: Call;
  timeouts: Timeouts;
  write(chunk: Uint8Array): Promise<void>;
  /** Once the node has answered, the timer belongs to the reply. */
  isAnswered(): boolean;
}

/** A held body goes out in slices, so that `send` bounds an idle gap and not the whole upload. */
export function inSlices(bytes: Uint8Array): StreamedBody {
  const slices = slicesOf(bytes);
  return { length: bytes.length, next: async () => slices.next().value };
}

/** Passes a body on chunk by chunk. A slow client is not the node's fault, so only writes are timed. */
export async function uploadBody(body: StreamedBody, { call, timeouts, write, isAnswered }: Upload): Promise<void> {
  while (!call.hasEnded) {
    if (!isAnswered()) call.expectNothing();
    const chunk = await body.next().catch((error: unknown) => {
      throw call.fail(error);
    });
    if (!chunk) break;
    if (!isAnswered()) call.expectWithin(timeouts.send, "progress in sending");
    await write(chunk);
  }
  if (!isAnswered()) call.expectWithin(timeouts.read, "reply");
}
