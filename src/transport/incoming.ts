import type { NextChunk } from "../http/chunks.ts";
import { contentLengthOf, type HeaderMap } from "../http/header-map.ts";
import { hasNoBody, type Reply } from "../http/reply.ts";
import type { Call } from "./call.ts";
import { type OutboundRequest, TransportError } from "./contract.ts";

/** A body this short often arrives in one piece, and is then passed on without the cost of a stream. */
const SHORT_BODY = 256 * 1024;

export interface ReplyHead {
  status: number;
  headers: HeaderMap;
}

function streamBody(call: Call, read: NextChunk, first: Uint8Array | undefined, length: number | undefined) {
  return new ReadableStream<Uint8Array>(
    {
      // Without this the runtime would drop Content-Length and send chunks.
      ...(length !== undefined && { expectedLength: length }),
      start(controller) {
        if (first) controller.enqueue(first);
      },
      async pull(controller) {
        const chunk = await read();
        if (chunk) controller.enqueue(chunk);
        else controller.close();
      },
      cancel: call.cancel,
    },
    { highWaterMark: 0 },
  );
}

/** Turns a reply's head and chunks into a Reply, the same way for every transport. */
export async function receiveReply(
  call: Call,
  request: OutboundRequest,
  head: ReplyHead,
  next: NextChunk,
): Promise<Reply> {
  const { status, headers } = head;
  if (status < 200 || status > 599) throw call.fail(new TransportError("malformed", `unexpected status ${status}`));

  const length = contentLengthOf(headers);
  if (length === 0 || request.method === "HEAD" || hasNoBody(status)) {
    call.finish();
    return { status, headers, body: null };
  }
  if (request.statusOnly) {
    call.cancel();
    return { status, headers, body: null };
  }

  let received = 0;
  let handedOverAt = Date.now();
  // The timer runs only while waiting on the node, so a slow client never trips it.
  const read: NextChunk = async () => {
    if (received === length) return undefined;
    call.waitedForClient += Date.now() - handedOverAt;
    call.expectWithin(request.timeouts.read, "data");
    const chunk = await call.step(next());
    handedOverAt = Date.now();
    call.expectNothing();
    if (!chunk && length !== undefined) throw call.fail(new TransportError("connection", "the reply was cut short"));
    received += chunk?.length ?? 0;
    if (!chunk || received === length) call.finish();
    return chunk;
  };

  call.expectNothing();
  const first = length !== undefined && length <= SHORT_BODY ? await read() : undefined;
  return { status, headers, body: first && received === length ? first : streamBody(call, read, first, length) };
}
