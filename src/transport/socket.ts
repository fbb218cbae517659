import { ignoreRejection, joinChunks, toBytes } from "../http/bytes.ts";
import { chunksOf } from "../http/chunks.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { StreamedBody } from "../http/request-body.ts";
import type { Call } from "./call.ts";
import { connect } from "./connect.ts";
import { type Destination, type OutboundRequest, SET_BY_TRANSPORT, type Transport } from "./contract.ts";
import { receiveReply } from "./incoming.ts";
import { uploadBody } from "./outgoing.ts";
import { ResponseParser } from "./response-parser.ts";

const METHODS_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);
const LINE_END = toBytes("\r\n");
const LAST_CHUNK = toBytes("0\r\n\r\n");
/** A held body goes out in slices, so that `send` bounds an idle gap and not the whole upload. */
const SLICE = 64 * 1024;

function requestHead({ method, target, headers, body }: OutboundRequest, authority: string): Uint8Array {
  let head = `${method} ${target} HTTP/1.1\r\nHost: ${authority}\r\nConnection: close\r\n`;
  for (const [name, value] of headers.entries()) {
    if (!SET_BY_TRANSPORT.has(name)) head += `${name}: ${value}\r\n`;
  }
  if (body) head += body.length === undefined ? "Transfer-Encoding: chunked\r\n" : `Content-Length: ${body.length}\r\n`;
  else if (METHODS_WITH_BODY.has(method)) head += "Content-Length: 0\r\n";
  return toBytes(`${head}\r\n`);
}

function inSlices(bytes: Uint8Array): StreamedBody {
  let offset = 0;
  return {
    length: bytes.length,
    async next() {
      offset += SLICE;
      return offset - SLICE < bytes.length ? bytes.subarray(offset - SLICE, offset) : undefined;
    },
  };
}

async function writeRequest(
  call: Call,
  socket: Socket,
  head: Uint8Array,
  request: OutboundRequest,
  isAnswered: () => boolean,
) {
  const { body, timeouts } = request;
  const writer = socket.writable.getWriter();
  call.expectWithin(body ? timeouts.send : timeouts.read, "reply");
  await writer.write(head);
  if (!body) return;

  const chunked = body.length === undefined;
  const frame = (chunk: Uint8Array) => joinChunks([toBytes(`${chunk.length.toString(16)}\r\n`), chunk, LINE_END]);
  const write = async (chunk: Uint8Array) => {
    if (chunk.length > 0) await writer.write(chunked ? frame(chunk) : chunk);
  };
  await uploadBody(body instanceof Uint8Array ? inSlices(body) : body, { call, timeouts, write, isAnswered });
  if (chunked && !call.hasEnded) await writer.write(LAST_CHUNK);
}

/** HTTP/1.1 on a connection of its own, for what deployed `fetch` cannot do: reach an IP address or choose Host. */
export function socketTransport(destination: Destination): Transport {
  return async (request) => {
    if (request.webSocket) {
      throw new GatewayError(501, "WebSockets need a node that is reached by its DNS name or through a binding");
    }
    const [call, socket] = await connect(destination, request, request.timeouts.connect);
    call.unsent = false;

    const parser = new ResponseParser(request.method);
    // A failed write is left for the reader to find, as the node may have answered early and closed.
    const head = requestHead(request, destination.authority);
    ignoreRejection(writeRequest(call, socket, head, request, () => parser.head !== undefined));

    const next = chunksOf(socket.readable);
    const readUntil = async (isEnough: () => boolean) => {
      while (!isEnough() && !parser.complete) {
        const bytes = await next();
        if (bytes) parser.feed(bytes);
        else parser.end();
      }
    };
    await call.step(readUntil(() => parser.head !== undefined));
    return receiveReply(call, request, parser.head as NonNullable<typeof parser.head>, async () => {
      await readUntil(() => parser.chunks.length > 0);
      return parser.chunks.length > 0 ? joinChunks(parser.chunks.splice(0)) : undefined;
    });
  };
}
