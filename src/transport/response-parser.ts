import { Buffer } from "node:buffer";
import { HTTPParser } from "http-parser-js";
import { HEADER_NAME, HeaderMap, NOT_IN_HEADER_VALUE } from "../http/header-map.ts";
import { hasNoBody } from "../http/reply.ts";
import { TransportError } from "./contract.ts";
import type { ReplyHead } from "./incoming.ts";

/** The most that may arrive without a byte of body: headers, interim replies, a chunk's size line, trailers. */
const MAX_FRAMING_BYTES = 128 * 1024;
const CHUNK_SIZE_LINE = /^[0-9a-f]{1,12}[ \t]*(?:;.*)?$/i;
/** What the library's header callback returns to end the message there. */
const STOP_AFTER_HEADERS = 2;

/** The library's own state, read to refuse chunk sizes that it would take for the body's end. */
interface ParserInternals {
  state: string;
  consumeLine(): string | undefined;
}

const malformed = (what: string) => new TransportError("malformed", `malformed reply: ${what}`);

// Lines are read byte for byte and decoded whole, since a character can be split between packets.
HTTPParser.encoding = "latin1";
const decodeValue = (value: string) => (/[\x80-\xff]/.test(value) ? Buffer.from(value, "latin1").toString() : value);

function readHeaders(flat: readonly string[]): HeaderMap {
  const pairs: [string, string][] = [];
  for (let index = 0; index < flat.length; index += 2) {
    pairs.push([(flat[index] as string).toLowerCase(), decodeValue(flat[index + 1] as string)]);
  }
  if (pairs.some(([name, value]) => !HEADER_NAME.test(name) || NOT_IN_HEADER_VALUE.test(value)))
    throw malformed("a bad header");

  const valuesOf = (wanted: string) => pairs.filter(([name]) => name === wanted).map(([, value]) => value);
  const codings = valuesOf("transfer-encoding");
  const lengths = valuesOf("content-length");
  if (codings.length > 0 && codings.join().toLowerCase() !== "chunked") throw malformed("an unknown transfer coding");
  if (codings.length > 0 && lengths.length > 0) throw malformed("both Transfer-Encoding and Content-Length");
  if (lengths.some((length) => !/^\d{1,15}$/.test(length))) throw malformed("a bad Content-Length");

  const headers = HeaderMap.received({
    forEach(visit) {
      for (const [name, value] of pairs) visit(value, name);
    },
  });
  // Equal lengths may be repeated.
  if (lengths[0] !== undefined) headers.set("content-length", lengths[0]);
  return headers;
}

/** Parses one HTTP/1.1 response from the bytes it is fed. */
export class ResponseParser {
  head: ReplyHead | undefined;
  /** Body bytes that have been parsed and not yet taken. */
  readonly chunks: Uint8Array[] = [];
  complete = false;
  /** What came behind a complete reply. After a 101 it is the start of the new protocol. */
  rest: Uint8Array = new Uint8Array();
  readonly #parser = new HTTPParser(HTTPParser.RESPONSE);
  #framingBytes = 0;

  constructor(method: string) {
    const parser = this.#parser;
    parser[HTTPParser.kOnHeadersComplete] = ({ statusCode: status = 0, headers }) => {
      const parsed = readHeaders(headers);
      if (status >= 100 && status < 200 && status !== 101) return 1;
      this.head = { status, headers: parsed };
      return method === "HEAD" || hasNoBody(status) ? STOP_AFTER_HEADERS : 0;
    };
    parser[HTTPParser.kOnBody] = (chunk) => {
      if (this.complete) return;
      this.chunks.push(chunk);
      this.#framingBytes = 0;
    };
    parser[HTTPParser.kOnMessageComplete] = () => {
      if (!this.head) return;
      this.complete = true;
      // Whatever follows is no part of this reply.
      parser[HTTPParser.kOnHeadersComplete] = () => STOP_AFTER_HEADERS;
    };

    const internals = parser as unknown as ParserInternals;
    const consumeLine = internals.consumeLine.bind(parser);
    internals.consumeLine = () => {
      const line = consumeLine();
      if (line !== undefined && internals.state === "BODY_CHUNKHEAD" && !CHUNK_SIZE_LINE.test(line)) {
        throw new Error("a bad chunk size");
      }
      return line;
    };
  }

  feed(bytes: Uint8Array): void {
    this.#framingBytes += bytes.length;
    // The library counts a whole packet as headers when it ends in one; the limit here is exact enough and wider.
    this.#parser.maxHeaderSize = Number.POSITIVE_INFINITY;
    const result = this.#parser.execute(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
    if (this.complete) {
      if (typeof result === "number") this.rest = bytes.subarray(result);
      return;
    }
    if (result instanceof Error) throw malformed(result.message);
    if (this.#framingBytes > MAX_FRAMING_BYTES) throw malformed("headers without end");
  }

  /** The connection has closed. That ends a body of undeclared length and cuts any other. */
  end(): void {
    this.#parser.finish();
    if (!this.complete) throw new TransportError("connection", "the connection closed before the reply was complete");
  }
}
