import { ignoreRejection } from "../http/bytes.ts";
import { chunksOf } from "../http/chunks.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { HeaderMap } from "../http/header-map.ts";
import type { StreamedBody } from "../http/request-body.ts";
import { Call } from "./call.ts";
import { cloudflareFailure } from "./cloudflare-status.ts";
import { type OutboundRequest, SET_BY_TRANSPORT, type Transport } from "./contract.ts";
import { type BodySource, receiveReply } from "./incoming.ts";
import { type Upload, uploadBody } from "./outgoing.ts";
import { pipeBody } from "./passing.ts";
import { RuntimePeer } from "./websocket/peer.ts";
import { relayWebSocket } from "./websocket/relay.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

const NO_BODY: BodySource = { chunks: () => async () => undefined };
/** Bytes a millisecond. The runtime does not say when an upload that it carries has ended, so it is given this pace. */
const SLOWEST_UPLOAD = 8;
const LONGEST_TIMER = 2 ** 31 - 1;

function sourceOf(call: Call, request: OutboundRequest, stream: ReadableStream<Uint8Array>): BodySource {
  return {
    chunks: (length) => chunksOf(stream, length),
    pass(watch, length) {
      if (watch === "end") return pipeBody(call, request, stream, length);
      call.finish();
      return stream;
    },
  };
}

function streamFrom(body: StreamedBody, upload: Omit<Upload, "write">): ReadableStream {
  const pipe = body.length === undefined ? new IdentityTransformStream() : new FixedLengthStream(body.length);
  const writer = pipe.writable.getWriter();
  ignoreRejection(
    uploadBody(body, { ...upload, write: (chunk) => writer.write(chunk) }).then(
      () => (upload.call.hasEnded ? writer.abort() : writer.close()),
      (error: unknown) => writer.abort(error),
    ),
  );
  return pipe.readable;
}

function headersOf(request: OutboundRequest): HeadersInit {
  const init = request.headers.toInit(SET_BY_TRANSPORT);
  if (!request.webSocket) return init;
  const headers = new Headers(init);
  headers.set("upgrade", "websocket");
  return headers;
}

/** Sends through the global `fetch` or a binding's. Neither can tell connecting from waiting, so `read` bounds both. */
export function fetchTransport(origin: string, send: Fetch = (url, init) => fetch(url, init)): Transport {
  return async (request) => {
    const { method, body, timeouts } = request;
    const connection = new AbortController();
    const call = new Call(request, () => connection.abort());
    if (body !== null && (method === "GET" || method === "HEAD")) {
      throw call.fail(new GatewayError(400, `a ${method} request with a body cannot be forwarded`));
    }

    let response: Response | undefined;
    call.expectWithin(timeouts.read, "reply");
    const init: RequestInit = {
      method,
      headers: headersOf(request),
      redirect: "manual",
      encodeResponseBody: "manual",
      signal: connection.signal,
    };
    if (request.bypassCache) init.cache = "no-store";
    if (body instanceof Uint8Array) init.body = body;
    else if (body) {
      const untouched = timeouts.areDefaults ? body.handOver?.() : undefined;
      if (untouched)
        call.expectWithin(Math.min(timeouts.read + (body.length ?? 0) / SLOWEST_UPLOAD, LONGEST_TIMER), "reply");
      call.listen();
      init.body = untouched ?? streamFrom(body, { call, timeouts, isAnswered: () => response !== undefined });
    }
    try {
      response = await call.step(send(origin + request.target, init));
    } catch (error) {
      throw call.fail(error);
    }

    const head = { status: response.status, headers: HeaderMap.received(response.headers) };
    const failure = cloudflareFailure(head.status, request.isProxy);
    if (failure) throw call.fail(failure);
    if (head.status === 101 && response.webSocket) {
      const { webSocket } = response;
      if (request.watchesWebSocket) {
        call.listen();
        return relayWebSocket(call, request, head, (memory) => new RuntimePeer(webSocket, memory));
      }
      call.finish();
      return { ...head, body: null, webSocket };
    }
    const stream = response.body;
    return receiveReply(call, request, head, stream ? sourceOf(call, request, stream) : NO_BODY);
  };
}

/** A call of the gateway's own to a configured URI: a token endpoint, a webhook, an authorisation service. */
export function sendToUri(uri: string, request: Omit<OutboundRequest, "target">): ReturnType<Transport> {
  const { origin, pathname, search } = new URL(uri);
  return fetchTransport(origin)({ ...request, target: pathname + search, bypassCache: true });
}
