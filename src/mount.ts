import type { Background } from "./env.ts";
import type { RequestBody } from "./http/request-body.ts";
import type { Host } from "./pipeline/context.ts";

interface AppContext {
  req: { raw: Request; arrayBuffer(): Promise<ArrayBuffer>; bodyCache?: object };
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

/**
 * The request with a body that an earlier middleware has read. Hono may have kept only its text, or only its form, so
 * the length and a form's boundary can differ from those that the client sent.
 */
async function withKeptBody(req: AppContext["req"]): Promise<Request> {
  const headers = new Headers(req.raw.headers);
  const [kind, kept] = Object.entries(req.bodyCache ?? {})[0] ?? [];
  let body: ArrayBuffer;
  if (kind === "formData") {
    const isMultipart = /^multipart\//i.test(headers.get("content-type") ?? "");
    const form = new Response(isMultipart ? await kept : new URLSearchParams([...(await kept)]));
    headers.set("content-type", form.headers.get("content-type") as string);
    body = await form.arrayBuffer();
  } else {
    body = await req.arrayBuffer();
  }
  headers.set("content-length", String(body.byteLength));
  return new Request(req.raw, { headers, body });
}

/** A Hono middleware that answers with `serve`, unless no route matches. */
export function mount(serve: (request: Request, env: unknown, host: Host) => Response | Promise<Response>) {
  return async (c: AppContext, next: () => Promise<void>): Promise<Response | undefined> => {
    const { req, executionCtx } = c;
    const wasRead = req.raw.bodyUsed;
    const request = wasRead ? await withKeptBody(req) : req.raw;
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
