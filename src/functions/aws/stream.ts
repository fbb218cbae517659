import type { InvokeConfig } from "../../config/schemas/functions.ts";
import { ignoreRejection } from "../../http/bytes.ts";
import type { NextChunk } from "../../http/chunks.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { hasNoBody, type NodeReply } from "../../http/reply.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { withDeadline } from "../../support/waiting.ts";
import { TransportError } from "../../transport/contract.ts";
import { InvocationError, logInvocation } from "./failures.ts";
import { payloadOf } from "./frames.ts";
import { readOpening } from "./prelude.ts";
import { replyOfResult } from "./results.ts";

interface StreamedCall {
  invoke: InvokeConfig;
  method: string;
  memory: RequestMemory;
  /** Called when a body that has been handed on as a stream ends. */
  onEnd(failure?: Error): void;
  /** For a probe, which wants no body: until this time the stream is read, to see whether the function fails. */
  watchUntil: number | undefined;
}

function sourceOf({ body }: NodeReply): { next: NextChunk; close(): void } {
  if (!(body instanceof ReadableStream)) {
    const chunks = body ? [body] : [];
    return { next: async () => chunks.pop(), close() {} };
  }
  const reader = body.getReader();
  return { next: async () => (await reader.read()).value, close: () => ignoreRejection(reader.cancel()) };
}

/** The type that a handler without a prelude gave its stream, if Lambda passes that on. */
function bareHeaders(answer: NodeReply): HeaderMap {
  const type = answer.headers.get("content-type");
  return HeaderMap.of({
    "content-type": type && !/vnd\.(?:amazon|aws)/.test(type) ? type : "application/octet-stream",
  });
}

/** A stream that is still running at `until` has not failed. */
async function watch(next: NextChunk, until: number): Promise<void> {
  const drain = async () => {
    while ((await next()) && Date.now() < until);
  };
  await withDeadline(drain(), Math.max(0, until - Date.now())).catch((error: unknown) => {
    if (error instanceof InvocationError || error instanceof TransportError) throw error;
  });
}

/** Nothing is read until the client takes it, so a slow client slows the function and fills no memory. */
function bodyFrom(first: Uint8Array, next: NextChunk, end: (failure?: unknown) => void): ReadableStream<Uint8Array> {
  let isCancelled = false;
  return new ReadableStream<Uint8Array>(
    {
      start(controller) {
        if (first.length > 0) controller.enqueue(first);
      },
      async pull(controller) {
        try {
          const chunk = await next();
          if (chunk) return controller.enqueue(chunk);
          end();
          controller.close();
        } catch (error) {
          if (isCancelled) return;
          end(error);
          // The client's connection breaks, so that it cannot take what it has for the whole.
          controller.error(new Error("the function failed"));
        }
      },
      cancel() {
        isCancelled = true;
        end();
      },
    },
    { highWaterMark: 0 },
  );
}

/** The reply to InvokeWithResponseStream, as soon as its status and headers are known. */
export async function streamedReply(answer: NodeReply, call: StreamedCall): Promise<NodeReply> {
  const { invoke, memory, onEnd, watchUntil } = call;
  const source = sourceOf(answer);
  const next = payloadOf(source.next, memory);
  const end = (failure?: unknown) => {
    if (failure instanceof InvocationError || failure instanceof TransportError)
      logInvocation(invoke.function_name, answer, failure);
    onEnd(failure instanceof InvocationError ? new TransportError("malformed", failure.message) : (failure as Error));
    source.close();
  };

  let body: ReadableStream<Uint8Array> | null = null;
  try {
    const opening = await readOpening(next, memory);
    if (opening.kind === "result") return replyOfResult(opening.whole, invoke.payload, memory);
    const { status, headers } = opening.kind === "prelude" ? opening : { status: 200, headers: bareHeaders(answer) };
    if (watchUntil !== undefined) await watch(next, watchUntil);
    else if (call.method !== "HEAD" && !hasNoBody(status)) body = bodyFrom(opening.first, next, end);
    return { status, headers, body };
  } finally {
    if (!body) source.close();
  }
}
