import { contentLengthOf, HeaderMap } from "../http/header-map.ts";
import type { MemoryBudget } from "../http/memory-budget.ts";
import { RequestBody } from "../http/request-body.ts";
import { RequestMemory } from "../http/request-memory.ts";
import { parseTarget, type RequestTarget } from "../http/target.ts";

/** A request as it arrives, from outside or from a batch. */
export interface Arrival {
  method: string;
  target: RequestTarget;
  /** End-to-end headers. The pipeline changes them in place. */
  headers: HeaderMap;
  body: RequestBody;
  clientAddress: string | undefined;
  asksForWebSocket: boolean;
  signal: AbortSignal;
  /** The runtime's own request, with the headers that the client sent. A batch item has none. */
  original: Request | undefined;
}

/** What Cloudflare's edge, and wrangler after it, puts in place of the client's Accept-Encoding. */
const EDGE_ENCODINGS = /^(?:br, ?gzip|gzip, ?br)$/;

/** Bodies pass as bytes, so the node must be offered only what the client can read. */
export function restoreAcceptEncoding(headers: HeaderMap, { cf }: Request): void {
  if (!cf) return;
  const own = cf.clientAcceptEncoding;
  if (typeof own === "string" && own !== "") headers.set("accept-encoding", own);
  else if (own === "" || EDGE_ENCODINGS.test(headers.get("accept-encoding") ?? "")) headers.delete("accept-encoding");
}

export function arrivalOf(request: Request, budget: MemoryBudget): Arrival {
  const { method, headers: sent, body, signal } = request;
  const headers = HeaderMap.received(sent);
  restoreAcceptEncoding(headers, request);
  return {
    method,
    target: parseTarget(request.url),
    headers,
    body: new RequestBody(body, body ? contentLengthOf(headers) : undefined, new RequestMemory(budget, signal)),
    clientAddress: headers.get("cf-connecting-ip") ?? undefined,
    asksForWebSocket: headers.has("sec-websocket-version") && sent.get("upgrade")?.toLowerCase() === "websocket",
    signal,
    original: request,
  };
}
