import { Buffer } from "node:buffer";
import { joinChunks, toText } from "../../http/bytes.ts";
import type { NextChunk } from "../../http/chunks.ts";
import { ByteCollector } from "../../http/collector.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { noRoom, type RequestMemory } from "../../http/request-memory.ts";
import { headOfResult, parseJson } from "../results.ts";
import { InvocationError } from "./failures.ts";
import { RESULT_LIMIT } from "./results.ts";

/** API Gateway's limit. */
const LONGEST_PRELUDE = 16 * 1024;
const DELIMITER = Buffer.alloc(8);

const FIRST_KEY = /^\s*\{\s*"([^"]*)"/;
const RESULT_KEY = /^(?:statusCode|statusDescription|headers|multiValueHeaders|cookies|body|isBase64Encoded)$/;
/** The runtime's report of an error can come as payload. It holds a stack trace, so it waits for the stream's end. */
const ERROR_KEY = /^error(?:Type|Message)$/;
const SECOND_JSON_LINE = /\}\r?\n\{/;

/** How a streamed payload begins. `first` is what has been read of the body. */
export type Opening =
  | { kind: "prelude"; status: number; headers: HeaderMap; first: Uint8Array }
  | { kind: "bare"; first: Uint8Array }
  /** The handler does not stream: it returned a result, and this is all of it. */
  | { kind: "result"; whole: Uint8Array };

function openingWithPrelude(bytes: Uint8Array, end: number): Opening {
  const head = headOfResult(parseJson(toText(bytes.subarray(0, end))));
  if (!head) throw new InvocationError("the stream's prelude is not a valid HTTP response");
  const first = bytes.subarray(end + DELIMITER.length);
  return { kind: "prelude", status: head.status ?? 200, headers: head.headers, first };
}

async function restOfResult(start: Uint8Array, next: NextChunk, memory: RequestMemory): Promise<Opening> {
  const collector = new ByteCollector(memory);
  try {
    for (let chunk: Uint8Array | undefined = start; chunk; chunk = await next()) {
      if (chunk.includes(0)) throw new InvocationError(`the stream's prelude is over ${LONGEST_PRELUDE} bytes`);
      if (collector.bytes.length + chunk.length > RESULT_LIMIT)
        throw new InvocationError("the result is larger than Lambda allows");
      if (!collector.add(chunk, RESULT_LIMIT)) throw noRoom();
    }
  } finally {
    memory.release(collector);
  }
  return { kind: "result", whole: collector.bytes };
}

/**
 * Reads no further than it takes to tell whether a prelude comes: JSON with the status and headers, then eight NULs.
 * Lambda may not say, so the first bytes decide, and those of a handler that sends none are not held back.
 */
export async function readOpening(next: NextChunk, memory: RequestMemory): Promise<Opening> {
  let bytes: Uint8Array = new Uint8Array();
  for (;;) {
    const chunk = await next();
    if (!chunk) return bytes.length === 0 ? { kind: "bare", first: bytes } : { kind: "result", whole: bytes };
    bytes = bytes.length === 0 ? chunk : joinChunks([bytes, chunk]);

    const start = Buffer.from(bytes.buffer, bytes.byteOffset, Math.min(bytes.length, LONGEST_PRELUDE));
    const text = start.toString("latin1");
    if (!text.startsWith("{")) return { kind: "bare", first: bytes };
    const end = start.indexOf(DELIMITER);
    if (end !== -1) return openingWithPrelude(bytes, end);

    const key = FIRST_KEY.exec(text)?.[1];
    const isFull = bytes.length >= LONGEST_PRELUDE;
    const isOtherJson =
      key === undefined ? isFull : !(RESULT_KEY.test(key) || ERROR_KEY.test(key)) || SECOND_JSON_LINE.test(text);
    if (isOtherJson) return { kind: "bare", first: bytes };
    if (isFull) return restOfResult(bytes, next, memory);
  }
}
