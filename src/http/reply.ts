import { ignoreRejection, toBytes, trimmed } from "./bytes.ts";
import { readUpTo } from "./collector.ts";
import { contentLengthOf, HeaderMap } from "./header-map.ts";
import { noRoom, RequestMemory } from "./request-memory.ts";

/** Defined by `pulsegate dev` alone. */
declare const PULSEGATE_DEV: true | undefined;
const IS_BEHIND_LOCAL_PROXY = typeof PULSEGATE_DEV !== "undefined";

/** A response on its way to the client. The body is bytes as sent, still in its Content-Encoding. */
export interface Reply {
  status: number;
  headers: HeaderMap;
  body: Uint8Array | ReadableStream<Uint8Array> | null;
}

/** A reply with what only the gateway's own code needs to know of it. */
export interface NodeReply extends Reply {
  webSocket?: WebSocket;
  isFromUpstream?: boolean | undefined;
  /** The node failed, whatever the status lists say: a function threw, for instance. */
  failed?: boolean;
  /**
   * Gives the body for the last time. One that nothing has asked for until then is left to the runtime. It must return
   * `this.body`, since a plugin may copy a reply and give the copy another.
   */
  handOver?(): Reply["body"];
  /** Asks to hear of the end of a body that is yet to be handed over. False once something has asked for the body. */
  follow?(onEnd: (failure?: Error) => void): boolean;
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

export function errorReply(status: number, message: string, headers?: Record<string, string>): Reply {
  const reply = jsonReply(status, { error_msg: message });
  for (const [name, value] of Object.entries(headers ?? {})) reply.headers.set(name, value);
  return reply;
}

export function discardBody(reply: Pick<NodeReply, "body" | "webSocket">): void {
  const { webSocket } = reply;
  if (webSocket) {
    reply.webSocket = undefined;
    webSocket.accept();
    webSocket.close(1011, "the gateway refused the connection");
  }
  if (reply.body instanceof ReadableStream) ignoreRejection(reply.body.cancel());
  reply.body = null;
}

/** Headers that are true only of the bytes that the node sent. */
export const DESCRIBES_BODY = /^(?:content-(?:length|encoding|md5)|(?:content-|repr-)?digest|etag|last-modified)$/;

/** Puts in a new body, and drops the headers that described the old one. */
export function replaceBody(reply: Reply, body: Uint8Array): void {
  discardBody(reply);
  reply.body = body;
  reply.headers.deleteMatching(DESCRIBES_BODY);
}

/** The body as sent, held in `memory`, or undefined when it is longer than `limit`. */
export async function readBody(
  reply: Reply,
  limit: number,
  memory = RequestMemory.unmetered(),
): Promise<Uint8Array | undefined> {
  const { body } = reply;
  if (body === null) return new Uint8Array();
  if (body instanceof Uint8Array) return body.length > limit ? undefined : memory.holdBytes(trimmed(body));
  const length = contentLengthOf(reply.headers);
  if (length !== undefined && length <= limit && !memory.hasRoomFor(length)) {
    discardBody(reply);
    throw noRoom();
  }
  return readUpTo(body, limit, memory, length);
}

export function fromResponse(response: Response): NodeReply {
  const headers = HeaderMap.received(response.headers);
  // The runtime hands out a Response's body decoded, whatever its headers say.
  headers.delete("content-encoding");
  headers.delete("content-length");
  return { status: response.status, headers, body: response.body, webSocket: response.webSocket ?? undefined };
}

export function toResponse(reply: NodeReply): Response {
  const { status, headers, webSocket } = reply;
  if (webSocket) return new Response(null, { status: 101, headers: headers.toInit(), webSocket });
  if (hasNoBody(status)) discardBody(reply);
  const body = reply.handOver ? reply.handOver() : reply.body;
  // wrangler's proxy compresses text that names no encoding, and so holds a stream back until it ends.
  if (IS_BEHIND_LOCAL_PROXY && body instanceof ReadableStream && !headers.has("content-encoding"))
    headers.set("content-encoding", "identity");
  return new Response(body, { status, headers: headers.toInit(), encodeBody: "manual" });
}
