import { PassThrough, type Writable } from "node:stream";
import { EventStreamCodec } from "@smithy/eventstream-codec";

type StreamingHandler<Context> = (event: never, stream: Writable, context: Context) => unknown;

const streamingHandlers = new WeakSet<object>();

/** What Lambda's Node.js runtime offers a handler under this name. */
export const awslambda = {
  streamifyResponse<Handler extends StreamingHandler<never>>(handler: Handler): Handler {
    streamingHandlers.add(handler);
    return handler;
  },
  HttpResponseStream: {
    from(stream: Writable, prelude: object): Writable {
      stream.write(JSON.stringify(prelude));
      stream.write(new Uint8Array(8));
      return stream;
    },
  },
};
Object.assign(globalThis, { awslambda });

const codec = new EventStreamCodec(
  (bytes) => Buffer.from(bytes).toString(),
  (text) => Buffer.from(text),
);

export function frame(headers: Record<string, string>, body: string | Uint8Array = ""): Uint8Array {
  const typed = Object.entries(headers).map(([name, value]) => [name, { type: "string", value }]);
  return codec.encode({ headers: Object.fromEntries(typed), body: Buffer.from(body) });
}

export const eventFrame = (type: string, body: string | Uint8Array): Uint8Array =>
  frame({ ":message-type": "event", ":event-type": type }, body);

/** As the runtime reports what a handler threw. */
export function errorReport(thrown: unknown) {
  const error = thrown instanceof Error ? thrown : new Error(String(thrown));
  return { errorType: error.name, errorMessage: error.message, trace: error.stack?.split("\n") };
}

/** Runs a handler, and gives the frames of InvokeWithResponseStream: one for each write, then InvokeComplete. */
export async function* runStreaming<Context>(
  handler: (event: never, ...rest: never[]) => unknown,
  event: unknown,
  context: Context,
): AsyncGenerator<Uint8Array> {
  const writes = new PassThrough({ objectMode: true, highWaterMark: 1 });
  let completion = {};
  async function run(): Promise<void> {
    if (streamingHandlers.has(handler)) await (handler as StreamingHandler<Context>)(event as never, writes, context);
    else writes.end(JSON.stringify((await handler(event as never, context as never)) ?? null));
  }
  run().catch((thrown: unknown) => {
    const report = errorReport(thrown);
    completion = { ErrorCode: report.errorType, ErrorDetails: JSON.stringify(report) };
    writes.end();
  });
  for await (const written of writes) yield eventFrame("PayloadChunk", written);
  yield eventFrame("InvokeComplete", JSON.stringify(completion));
}
