import { ignoreRejection, joinChunks, toBytes } from "../http/bytes.ts";
import { chunksOf } from "../http/chunks.ts";
import { contentLengthOf, type HeaderMap } from "../http/header-map.ts";
import type { Call } from "./call.ts";
import { connect } from "./connect.ts";
import { type Destination, type OutboundRequest, SET_BY_TRANSPORT, type Transport, type Watch } from "./contract.ts";
import { type ReplyHead, receiveReply } from "./incoming.ts";
import { inSlices, uploadBody } from "./outgoing.ts";
import { pipeBody } from "./passing.ts";
import { ResponseParser } from "./response-parser.ts";
import { Handshake } from "./websocket/handshake.ts";
import { relayWebSocket } from "./websocket/relay.ts";
import { SocketPeer } from "./websocket/socket-peer.ts";

const METHODS_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);
const LINE_END = toBytes("\r\n");
const LAST_CHUNK = toBytes("0\r\n\r\n");
/**
 * A write that meets a reset makes the runtime drop an answer that it has yet to read. A node that refuses a request
 * by its head cannot come between the head and this much of a held body, as they leave in one write.
 */
const SENT_WITH_HEAD = 1024 * 1024;
/** Past this, a body is worth leaving to the runtime. */
const LONG_BODY = 1024 * 1024;

function requestHead(
  { method, target, body, webSocket }: OutboundRequest,
  headers: HeaderMap,
  authority: string,
): Uint8Array {
  const connection = webSocket ? "Upgrade\r\nUpgrade: websocket" : "close";
  let head = `${method} ${target} HTTP/1.1\r\nHost: ${authority}\r\nConnection: ${connection}\r\n`;
  for (const [name, value] of headers.entries()) {
    if (!SET_BY_TRANSPORT.has(name)) head += `${name}: ${value}\r\n`;
  }
  if (body) head += body.length === undefined ? "Transfer-Encoding: chunked\r\n" : `Content-Length: ${body.length}\r\n`;
  else if (METHODS_WITH_BODY.has(method)) head += "Content-Length: 0\r\n";
  return toBytes(`${head}\r\n`);
}

async function writeRequest(
  call: Call,
  writer: WritableStreamDefaultWriter<Uint8Array>,
  head: Uint8Array,
  request: OutboundRequest,
  isAnswered: () => boolean,
) {
  const { body, timeouts } = request;
  call.expectWithin(body ? timeouts.send : timeouts.read, "reply");
  const start = body instanceof Uint8Array ? body.subarray(0, SENT_WITH_HEAD) : undefined;
  await writer.write(start ? joinChunks([head, start]) : head);
  if (!body) return;

  const chunked = body.length === undefined;
  const frame = (chunk: Uint8Array) => joinChunks([toBytes(`${chunk.length.toString(16)}\r\n`), chunk, LINE_END]);
  const write = async (chunk: Uint8Array) => {
    if (chunk.length > 0) await writer.write(chunked ? frame(chunk) : chunk);
  };
  await uploadBody(body instanceof Uint8Array ? inSlices(body.subarray(SENT_WITH_HEAD)) : body, {
    call,
    timeouts,
    write,
    isAnswered,
  });
  if (chunked && !call.hasEnded) await writer.write(LAST_CHUNK);
}

/** HTTP/1.1 on a connection of its own, for what deployed `fetch` cannot do: reach an IP address or choose Host. */
export function socketTransport(destination: Destination): Transport {
  return async (request) => {
    const [call, socket] = await connect(destination, request, request.timeouts.connect);
    call.unsent = false;

    const parser = new ResponseParser(request.method);
    const handshake = request.webSocket ? new Handshake(request.headers) : undefined;
    const head = requestHead(request, handshake?.headers ?? request.headers, destination.authority);
    const writer = socket.writable.getWriter();
    // A failed write is left for the reader to find, as the node may have answered early and closed.
    ignoreRejection(writeRequest(call, writer, head, request, () => parser.head !== undefined));

    const next = chunksOf(socket.readable);
    const readUntil = async (isEnough: () => boolean) => {
      while (!isEnough() && !parser.complete) {
        const bytes = await next();
        if (bytes) parser.feed(bytes);
        else parser.end();
      }
    };
    await call.step(readUntil(() => parser.head !== undefined));
    const answer = parser.head as ReplyHead;
    if (handshake && answer.status === 101) {
      const fault = handshake.faultIn(answer.headers);
      if (fault) throw call.fail(fault);
      const connection = { start: parser.rest, next, writer, sendTimeout: request.timeouts.send };
      return relayWebSocket(call, request, answer, (memory) => new SocketPeer(connection, memory));
    }
    const nextOfBody = async () => {
      await readUntil(() => parser.chunks.length > 0);
      return parser.chunks.length > 0 ? joinChunks(parser.chunks.splice(0)) : undefined;
    };
    // The node was asked to close the connection, so a body with a length is all that is left on it.
    const pass = (_watch: Watch, length: number | undefined) => {
      next.release();
      return pipeBody(call, request, socket.readable, length, joinChunks(parser.chunks.splice(0)));
    };
    const isLong = !parser.complete && (contentLengthOf(answer.headers) ?? 0) > LONG_BODY;
    return receiveReply(call, request, answer, { chunks: () => nextOfBody, pass: isLong ? pass : undefined });
  };
}
