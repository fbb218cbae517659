import { ignoreRejection } from "../../http/bytes.ts";
import { codingsOf, isDecodable } from "../../http/decoded-body.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { discardBody, hasNoBody, type NodeReply } from "../../http/reply.ts";
import { LARGEST_HELD_BODY } from "../../http/request-body.ts";
import type { Exchange } from "../exchange.ts";
import type { HeaderList, OutgoingResponse } from "../messages.ts";

type Bytes = ReadableStream<Uint8Array>;

/** A response as a middleware was given it. */
export interface ShownResponse {
  source: NodeReply;
  response: Response;
  /** As it was at first. While the middleware leaves it be, the source's own bytes go on. */
  body: Bytes | null;
  isDecoded: boolean;
}

const streamOf = (body: NodeReply["body"]) => (body instanceof ReadableStream ? body : new Blob([body ?? ""]).stream());

/** Opens its source at the first read, so a body that nobody reads passes as it would without middleware. */
function lazily(open: () => Promise<Bytes>, cancelUnopened: () => void): Bytes {
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  return new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        reader ??= (await open()).getReader();
        const { value, done } = await reader.read();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: (reason) => (reader ? reader.cancel(reason) : cancelUnopened()),
    },
    { highWaterMark: 0 },
  );
}

/** The runtime can stream gzip. Any other coding is read whole. */
async function decoded(source: OutgoingResponse, exchange: Exchange): Promise<Bytes> {
  if (codingsOf(source).join() === "gzip" && source.body instanceof ReadableStream)
    return source.body.pipeThrough(new DecompressionStream("gzip"));
  const bytes = await exchange.readResponseBody(source, LARGEST_HELD_BODY);
  if (!bytes) throw new Error(`the reply decodes to more than the ${LARGEST_HELD_BODY} bytes that can be held`);
  return streamOf(bytes);
}

/** A middleware expects to read plain bytes, as it would from a handler or from `fetch`. */
export function showResponse(outgoing: OutgoingResponse, exchange: Exchange): ShownResponse {
  const source = outgoing as NodeReply;
  const { status, webSocket } = source;
  if (hasNoBody(status) && !webSocket) discardBody(source);
  // To ask for a node's body would take it through JavaScript.
  const isPassing = source.handOver !== undefined && !hasNoBody(status);
  const hasBody = isPassing || source.body !== null;
  const isDecoded = hasBody && status !== 206 && codingsOf(source).length > 0 && isDecodable(source);
  const headers = new Headers(source.headers.entries());
  if (isDecoded) for (const name of ["content-encoding", "content-length"]) headers.delete(name);
  const open = async () => (isDecoded ? decoded(source, exchange) : streamOf(source.body));
  const body = isDecoded || isPassing ? lazily(open, () => discardBody(source)) : source.body;
  const response = new Response(body, { status, headers, webSocket });
  return { source, response, body: response.body, isDecoded };
}

/** Adds the headers that middleware set before there was a response, keeping that response's cookies and Vary. */
export function addEarlyHeaders(headers: Headers | HeaderList, early: Headers | undefined): void {
  for (const [name, value] of early ?? []) {
    if (name !== "set-cookie" && name !== "vary") {
      if (!/^content-(?:type|length|encoding)$/.test(name)) headers.set(name, value);
    } else if (![...headers.entries()].some((entry) => entry[0] === name && entry[1] === value)) {
      headers.append(name, value);
    }
  }
}

const BEGINS_AS: Record<string, (first: Uint8Array) => boolean> = {
  gzip: ([first, second = 0x8b]) => first === 0x1f && second === 0x8b,
  deflate: ([first, second = 0x9c]) => first === 0x78 && (first * 256 + second) % 31 === 0,
};

/**
 * Content-Encoding is true of a body that Hono's `compress` has made, and left over on one that `fetch` has decoded.
 * Only the first bytes tell the two apart.
 */
async function withTrueEncoding(headers: HeaderList, body: Bytes): Promise<Bytes> {
  const coding = headers.get("content-encoding")?.toLowerCase() ?? "";
  const beginsAs = Object.hasOwn(BEGINS_AS, coding) ? BEGINS_AS[coding] : undefined;
  if (!beginsAs) {
    headers.delete("content-encoding");
    return body;
  }
  const reader = body.getReader();
  let first = await reader.read();
  while (first.value?.length === 0) first = await reader.read();
  if (!first.value || !beginsAs(first.value)) headers.delete("content-encoding");
  const pass = (controller: ReadableStreamDefaultController<Uint8Array>, { done, value }: typeof first) =>
    done ? controller.close() : controller.enqueue(value);
  return new ReadableStream<Uint8Array>({
    start: (controller) => pass(controller, first),
    pull: async (controller) => pass(controller, await reader.read()),
    cancel: (reason) => reader.cancel(reason),
  });
}

/** A new body may yet come to read the old one, so an unread source is closed only when the new body has ended. */
function closingSource({ source, body: shownBody }: ShownResponse, body: Bytes | null): Bytes | null {
  if (shownBody?.locked) return body;
  if (!body || !(source.body instanceof ReadableStream)) {
    discardBody(source);
    return body;
  }
  const { readable, writable } = new IdentityTransformStream();
  ignoreRejection(body.pipeTo(writable).finally(() => discardBody(source)));
  return readable;
}

/** What a middleware has answered with, or has made of the response that it was `shown`. */
export async function fromHono(response: Response, shown: ShownResponse | undefined): Promise<OutgoingResponse> {
  const { status } = response;
  const headers = HeaderMap.received(response.headers);
  if (response.bodyUsed) throw new Error("the middleware read the response's body, and put no other in its place");
  if (shown && response.body === shown.body && (status === 101 || !shown.source.webSocket)) {
    for (const name of ["content-encoding", "content-length"]) {
      const value = shown.source.headers.get(name);
      if (value === null || (hasNoBody(status) && !headers.has(name))) headers.delete(name);
      else headers.set(name, value);
    }
    return Object.assign(shown.source, { status, headers });
  }

  // Hono copies the old response's headers to one that replaces it.
  headers.delete("content-length");
  const tag = headers.get("etag");
  if (shown?.isDecoded && tag?.startsWith('"') && tag === shown.source.headers.get("etag"))
    headers.set("etag", `W/${tag}`);
  const body = shown ? closingSource(shown, response.body) : response.body;
  const isAsSent = shown?.isDecoded === false && shown.body?.locked && shown.source.headers.has("content-encoding");
  const reply: NodeReply = {
    status,
    headers,
    body: body && !isAsSent ? await withTrueEncoding(headers, body) : body,
    webSocket: response.webSocket ?? undefined,
    handOver() {
      // From here on, gaps in the node's body are no more timed than those in any other.
      shown?.source.handOver?.();
      return this.body;
    },
  };
  return reply;
}
