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

interface Passage {
  call: Call;
  inJavaScript(): ReadableStream<Uint8Array>;
  natively(): ReadableStream<Uint8Array>;
  /** Undefined until something asks for it. */
  body: NodeReply["body"] | undefined;
}

const PASSAGE = Symbol("passage");

type PassingReply = NodeReply & { [PASSAGE]: Passage };

/**
 * A property of each reply's own, since plugins copy replies. All replies share these two functions: V8 keeps an
 * accessor in its old generation, so one that closed over a request would keep the request until a full collection.
 */
const BODY = {
  enumerable: true,
  configurable: true,
  get(this: PassingReply) {
    const passage = this[PASSAGE];
    if (passage.body === undefined) passage.body = passage.inJavaScript();
    return passage.body;
  },
  set(this: PassingReply, replacement: NodeReply["body"]) {
    const passage = this[PASSAGE];
    if (passage.body === undefined) passage.call.cancel();
    passage.body = replacement;
  },
};

function follow(this: PassingReply, onEnd: Call["follower"]): boolean {
  const { call, body } = this[PASSAGE];
  if (body !== undefined || call.hasEnded) return false;
  call.follower = onEnd;
  return true;
}

function handOver(this: PassingReply): NodeReply["body"] {
  const passage = this[PASSAGE];
  passage.call.timesGaps = false;
  passage.call.expectNothing();
  if (passage.body === undefined) passage.body = passage.natively();
  return this.body;
}

/**
 * A reply whose body goes untimed once it is on its way to the client. It goes `natively`, unless something has asked
 * for `body` by then.
 */
export function passingReply(
  call: Call,
  { status, headers }: Pick<NodeReply, "status" | "headers">,
  inJavaScript: Passage["inJavaScript"],
  natively: Passage["natively"],
): NodeReply {
  const passage: Passage = { call, inJavaScript, natively, body: undefined };
  const reply: Omit<PassingReply, "body"> = { status, headers, follow, handOver, [PASSAGE]: passage };
  return Object.defineProperty(reply, "body", BODY) as PassingReply;
}
