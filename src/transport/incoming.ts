import type { NextChunk } from "../http/chunks.ts";
import { contentLengthOf, type HeaderMap } from "../http/header-map.ts";
import { hasNoBody, type NodeReply } from "../http/reply.ts";
import type { Call } from "./call.ts";
import { type OutboundRequest, type Timeouts, TransportError, type Watch } from "./contract.ts";
import { passingReply } from "./passing.ts";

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

/** A reply's body as its transport has it. Only one of the two is used. */
export interface BodySource {
  chunks(length: number | undefined): NextChunk;
  /** Leaves the body to the runtime. Absent when only JavaScript can find where it ends. */
  pass?: ((watch: Watch, length: number | undefined) => ReadableStream<Uint8Array>) | undefined;
}

/** The timer runs only while waiting on the node, so a slow client never trips it. */
function watchedChunks(call: Call, timeouts: Timeouts, next: NextChunk, length: number | undefined): NextChunk {
  let received = 0;
  let handedOverAt = Date.now();
  call.listen();
  return async () => {
    if (received === length) return undefined;
    call.waitedForClient += Date.now() - handedOverAt;
    if (call.timesGaps) call.expectWithin(timeouts.read, "data");
    const chunk = await call.step(next());
    handedOverAt = Date.now();
    call.expectNothing();
    if (!chunk && length !== undefined) throw call.fail(new TransportError("connection", "the reply was cut short"));
    received += chunk?.length ?? 0;
    if (!chunk || received === length) call.finish();
    return chunk;
  };
}

/** Turns a reply's head and body into a Reply, the same way for every transport. */
export function receiveReply(
  call: Call,
  request: OutboundRequest,
  head: ReplyHead,
  { chunks, pass }: BodySource,
): NodeReply | Promise<NodeReply> {
  const { status, headers } = head;
  const { timeouts } = request;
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

  call.expectNothing();
  const watch = timeouts.areDefaults && pass ? (request.watch?.() ?? "nothing") : "progress";
  const read = () => watchedChunks(call, timeouts, chunks(length), length);
  const replyOf = (inJavaScript: () => ReadableStream<Uint8Array>, natively = inJavaScript): NodeReply =>
    timeouts.areDefaults ? passingReply(call, head, inJavaScript, natively) : { status, headers, body: inJavaScript() };
  if (watch === "nothing" || length === undefined || length > SHORT_BODY) {
    const natively = pass && watch !== "progress" ? () => pass(call.follower ? "end" : watch, length) : undefined;
    return replyOf(() => streamBody(call, read(), undefined, length), natively);
  }
  const next = read();
  return next().then((first) =>
    first?.length === length ? { status, headers, body: first } : replyOf(() => streamBody(call, next, first, length)),
  );
}
