import { Context, type ExecutionContext, type Next } from "hono";
import { discardBody } from "../../http/reply.ts";
import { clientLeft } from "../../transport/call.ts";
import type { Exchange } from "../exchange.ts";
import type { OutgoingResponse } from "../messages.ts";
import { showRequest } from "./request.ts";
import { addEarlyHeaders, fromHono, type ShownResponse, showResponse } from "./response.ts";

/** What the middleware of one request share, as they would in one app. */
interface Shared {
  c: Context;
  /** Response headers that were set before there was a response. */
  early: Headers | undefined;
}

const SHARED = Symbol("Hono context");

/** Escaped, since Hono decodes them. */
function parametersOf(exchange: Exchange): Record<string, string> {
  const names = exchange.routePattern?.match(/(?<=\/[:*])[^/]+/g) ?? [];
  const escaped = (name: string) => encodeURIComponent(exchange.variable(`uri_param_${name}`) ?? "");
  return Object.fromEntries(names.map((name) => [name, escaped(name)]));
}

function share(exchange: Exchange, request: Request, env: unknown): Shared {
  const handler = () => {};
  const route = { basePath: "/", path: exchange.routePattern ?? "/*", method: "ALL", handler };
  const executionCtx = { waitUntil: (work: Promise<unknown>) => exchange.waitUntil(work), passThroughOnException() {} };
  const c: Context = new Context(request, {
    env,
    executionCtx: executionCtx as ExecutionContext,
    path: exchange.original.decodedPath,
    matchResult: [[[[handler, route], parametersOf(exchange)]]],
    notFoundHandler: ({ json }) => json({ error_msg: "404 Route Not Found" }, 404),
  });
  c.set("exchange", exchange);
  const shared = { c, early: undefined };
  exchange.state.set(SHARED, shared);
  return shared;
}

/** Hono's own setter would copy the last response's headers over the new one's. */
function setResponse(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

/** By its shape, since the middleware may bring its own copy of Hono. */
const isHttpException = (error: unknown): error is { getResponse(): Response } =>
  error instanceof Error && "getResponse" in error;

/** Runs one Hono middleware round `proceed`. */
export async function runMiddleware(
  middleware: (c: Context, next: Next) => unknown,
  exchange: Exchange,
  env: unknown,
  proceed: () => Promise<OutgoingResponse>,
): Promise<OutgoingResponse> {
  const { signal } = exchange;
  const { request, applyChanges } = showRequest(exchange);
  const shared = (exchange.state.get(SHARED) as Shared | undefined) ?? share(exchange, request, env);
  const { c } = shared;
  // Plugins that ran since the last middleware may have changed the request.
  Object.assign(c.req, { raw: request, bodyCache: {} });
  let shown: ShownResponse | undefined;
  let hasProceeded = false;
  let hasReturned = false;

  const noteEarlyHeaders = () => {
    if (!c.finalized) shared.early = c.res.headers;
  };

  async function next(): Promise<void> {
    if (hasProceeded) throw new Error("next() called multiple times");
    hasProceeded = true;
    await applyChanges(c.req);
    noteEarlyHeaders();
    const response = hasReturned ? undefined : await proceed();
    if (!response || hasReturned) return;
    if (signal.aborted) {
      // An outer middleware may have answered, and the context then holds its response.
      discardBody(response);
      throw clientLeft();
    }
    shown = showResponse(response, exchange);
    addEarlyHeaders(shown.response.headers, shared.early);
    shared.early = undefined;
    setResponse(c, shown.response);
  }

  let answer: unknown;
  try {
    answer = await middleware(c, next);
  } catch (error) {
    if (signal.aborted) throw error;
    c.error = error instanceof Error ? error : new Error(String(error));
    noteEarlyHeaders();
    if (!isHttpException(error)) throw error;
    answer = error.getResponse();
  } finally {
    hasReturned = true;
  }
  if (!(answer instanceof Response) && !c.finalized)
    throw new Error("the middleware neither returned a response nor awaited next()");
  noteEarlyHeaders();
  const response = await fromHono(answer instanceof Response ? answer : c.res, shown);
  addEarlyHeaders(response.headers, shared.early);
  shared.early = undefined;
  return response;
}
