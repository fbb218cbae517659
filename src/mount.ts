import type { Background } from "./env.ts";
import type { RequestBody } from "./http/request-body.ts";
import type { Host } from "./pipeline/context.ts";

interface AppContext {
  req: { raw: Request; arrayBuffer(): Promise<ArrayBuffer> };
  env: unknown;
  executionCtx: Background;
}

/** The part that routes have read, and then the rest as it arrives. */
function replayOf(body: RequestBody): Uint8Array | ReadableStream<Uint8Array> | null {
  const outbound = body.outbound();
  if (outbound === null || outbound instanceof Uint8Array) return outbound;
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
    const chunk = await outbound.next();
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/** A Hono middleware that answers with `serve`, unless no route matches. */
export function mount(serve: (request: Request, env: unknown, host: Host) => Response | Promise<Response>) {
  return async (c: AppContext, next: () => Promise<void>): Promise<Response | undefined> => {
    const { req, executionCtx } = c;
    // An earlier middleware has read the body, and Hono has kept it.
    const wasRead = req.raw.bodyUsed;
    const request = wasRead ? new Request(req.raw, { body: await req.arrayBuffer() }) : req.raw;
    let unrouted: RequestBody | undefined;
    const response = await serve(request, c.env, {
      waitUntil: (work) => executionCtx.waitUntil(work),
      passOn(body) {
        unrouted = body;
      },
    });
    if (!unrouted) return response;
    if (!wasRead && request.body?.locked) req.raw = new Request(request, { body: replayOf(unrouted) });
    await next();
    return undefined;
  };
}
