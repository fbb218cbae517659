import type { NodeReply } from "../http/reply.ts";
import type { Call } from "./call.ts";
import type { OutboundRequest } from "./contract.ts";

/**
 * Lets the runtime copy a body to the client, and learns only how that ended. `start` has been read from it already.
 * Nothing shows whether the client kept the body waiting, so all of its time counts as such waiting.
 */
export function pipeBody(
  call: Call,
  request: OutboundRequest,
  source: ReadableStream<Uint8Array>,
  length: number | undefined,
  start?: Uint8Array,
): ReadableStream<Uint8Array> {
  const { readable, writable } = length === undefined ? new IdentityTransformStream() : new FixedLengthStream(length);
  const begunAt = Date.now();
  const copy = async () => {
    if (start?.length) {
      const writer = writable.getWriter();
      await writer.write(start);
      writer.releaseLock();
    }
    await source.pipeTo(writable);
  };
  const onBreak = (error: unknown) => {
    call.waitedForClient = Date.now() - begunAt;
    call.fail(error);
  };
  call.listen();
  // Without this the runtime would drop the promise, and never say that the body had ended.
  request.waitUntil?.(copy().then(() => call.finish(), onBreak));
  return readable;
}

/**
 * A reply whose body goes untimed once it is on its way to the client. It goes `natively`, unless something has asked
 * for `body` by then.
 */
export function passingReply(
  call: Call,
  { status, headers }: Pick<NodeReply, "status" | "headers">,
  inJavaScript: () => ReadableStream<Uint8Array>,
  natively: () => ReadableStream<Uint8Array>,
): NodeReply {
  let body: NodeReply["body"] | undefined;
  return {
    status,
    headers,
    get body() {
      if (body === undefined) body = inJavaScript();
      return body;
    },
    set body(replacement) {
      if (body === undefined) call.cancel();
      body = replacement;
    },
    follow(onEnd) {
      if (body !== undefined || call.hasEnded) return false;
      call.follower = onEnd;
      return true;
    },
    handOver() {
      call.timesGaps = false;
      call.expectNothing();
      if (body === undefined) body = natively();
      return this.body;
    },
  };
}
