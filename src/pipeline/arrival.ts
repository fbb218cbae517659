import { contentLengthOf, HeaderMap } from "../http/header-map.ts";
import { RequestBody } from "../http/request-body.ts";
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
const EDGE_ENCODINGS = "br, gzip";

/** Bodies pass as bytes, so the node must be offered only what the client can read. */
function restoreAcceptEncoding(headers: HeaderMap, { cf }: Request): void {
  if (!cf) return;
  if (typeof cf.clientAcceptEncoding === "string" && cf.clientAcceptEncoding !== "")
    headers.set("accept-encoding", cf.clientAcceptEncoding);
  else headers.delete("accept-encoding");
}

export function arrivalOf(request: Request): Arrival {
  const { method, headers: sent, body } = request;
  const headers = HeaderMap.received(sent);
  if (headers.get("accept-encoding") === EDGE_ENCODINGS) restoreAcceptEncoding(headers, request);
  return {
    method,
    target: parseTarget(request.url),
    headers,
    body: new RequestBody(body, body ? contentLengthOf(headers) : undefined),
    clientAddress: headers.get("cf-connecting-ip") ?? undefined,
    asksForWebSocket: headers.has("sec-websocket-version") && sent.get("upgrade")?.toLowerCase() === "websocket",
    signal: request.signal,
    original: request,
  };
}
