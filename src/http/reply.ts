import { ignoreRejection, readUpTo, toBytes } from "./bytes.ts";
import { HeaderMap } from "./header-map.ts";

/** A response on its way to the client. The body is bytes as sent, still in its Content-Encoding. */
export interface Reply {
  status: number;
  headers: HeaderMap;
  body: Uint8Array | ReadableStream<Uint8Array> | null;
}

/** A reply with what only the gateway's own code needs to know of it. */
export interface NodeReply extends Reply {
  webSocket?: WebSocket;
  /** The node failed, whatever the status lists say: a function threw, for instance. */
  failed?: boolean;
}

export const hasNoBody = (status: number): boolean =>
  status === 101 || status === 204 || status === 205 || status === 304;

export function emptyReply(status: number, headers: Record<string, string> = {}): Reply {
  return { status, headers: HeaderMap.of(headers), body: null };
}

export function textReply(status: number, text: string, contentType = "text/plain; charset=utf-8"): Reply {
  return { status, headers: HeaderMap.of({ "content-type": contentType }), body: toBytes(text) };
}

export function jsonReply(status: number, value: unknown): Reply {
  return textReply(status, `${JSON.stringify(value)}\n`, "application/json");
}

export function errorReply(status: number, message: string): Reply {
  return jsonReply(status, { error_msg: message });
}

export function discardBody(reply: Reply): void {
  if (reply.body instanceof ReadableStream) ignoreRejection(reply.body.cancel());
  reply.body = null;
}

/** Puts in a new body, and drops the headers that described the old one. */
export function replaceBody(reply: Reply, body: Uint8Array): void {
  discardBody(reply);
  reply.body = body;
  for (const name of ["content-length", "content-encoding", "etag", "last-modified"]) reply.headers.delete(name);
}

/** The body as sent, or undefined when it is longer than `limit`. */
export async function readBody({ body }: Reply, limit: number): Promise<Uint8Array | undefined> {
  if (body instanceof ReadableStream) return readUpTo(body, limit);
  return body && body.length > limit ? undefined : (body ?? new Uint8Array());
}

export function fromResponse(response: Response): Reply {
  const headers = HeaderMap.received(response.headers);
  // The runtime hands out a Response's body decoded, whatever its headers say.
  headers.delete("content-encoding");
  headers.delete("content-length");
  return { status: response.status, headers, body: response.body };
}

export function toResponse(reply: NodeReply): Response {
  const { status, webSocket } = reply;
  const headers = reply.headers.toInit();
  if (webSocket) return new Response(null, { status: 101, headers, webSocket });
  if (hasNoBody(status)) discardBody(reply);
  return new Response(reply.body, { status, headers, encodeBody: "manual" });
}
