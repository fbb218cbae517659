import { toText } from "../../http/bytes.ts";
import type { NextChunk } from "../../http/chunks.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { childOf, isObject } from "../../support/json.ts";
import { parseJson } from "../results.ts";
import { InvocationError, thrownError } from "./failures.ts";
import { decodeFrame, type Frame, SHORTEST_FRAME } from "./frame-format.ts";
import { RESULT_LIMIT } from "./results.ts";

const LENGTH_BYTES = 4;
/** Any stream has a read buffer of this size, so a frame that is no larger is not counted either. */
const UNCOUNTED_FRAME = 1024 * 1024;

/** Loaded on first use, since an import of a built-in module would slow every isolate's start. */
let zlib: typeof import("node:zlib") | undefined;

/** Cuts a stream into pieces of the lengths that are asked for. */
class Cutter {
  readonly #next: NextChunk;
  #rest: Uint8Array = new Uint8Array();

  constructor(next: NextChunk) {
    this.#next = next;
  }

  async fill(target: Uint8Array): Promise<Uint8Array> {
    for (let filled = 0; filled < target.length; ) {
      const chunk = this.#rest.length > 0 ? this.#rest : await this.#next();
      if (!chunk) throw new InvocationError("the stream ended before the function had");
      const piece = chunk.subarray(0, target.length - filled);
      target.set(piece, filled);
      filled += piece.length;
      this.#rest = chunk.subarray(piece.length);
    }
    return target;
  }
}

async function readFrame(cutter: Cutter, memory: RequestMemory): Promise<Frame> {
  zlib ??= await import("node:zlib");
  const start = await cutter.fill(new Uint8Array(LENGTH_BYTES));
  const length = new DataView(start.buffer).getUint32(0);
  if (length < SHORTEST_FRAME || length > RESULT_LIMIT)
    throw new InvocationError(`a frame of the stream claims ${length} bytes`);
  if (length > UNCOUNTED_FRAME) memory.hold(cutter, length);
  const frame = new Uint8Array(length);
  frame.set(start);
  await cutter.fill(frame.subarray(LENGTH_BYTES)).finally(() => memory.release(cutter));
  const decoded = decodeFrame(frame, zlib.crc32);
  if (!decoded) throw new InvocationError("a frame of the stream is corrupt");
  return decoded;
}

/** Where the last frame gives no details of an error, the runtime's report may have been the last of the payload. */
function checkCompletion(body: Uint8Array, lastChunk: Uint8Array | undefined): void {
  const report = body.length === 0 ? {} : parseJson(toText(body));
  if (report === undefined) throw new InvocationError("the stream's last frame is not JSON");
  const [code, details] = [childOf(report, "ErrorCode"), childOf(report, "ErrorDetails")];
  if (!code) return;
  if (details) throw thrownError(parseJson(String(details)) ?? details, code);
  const written = lastChunk && parseJson(toText(lastChunk));
  throw thrownError(isObject(written) ? written : undefined, code);
}

/**
 * The function's own bytes, out of the frames of InvokeWithResponseStream. They end only once Lambda has said that
 * the function finished well: any other end throws.
 */
export function payloadOf(next: NextChunk, memory: RequestMemory): NextChunk {
  const cutter = new Cutter(next);
  let lastChunk: Uint8Array | undefined;
  let isComplete = false;
  return async () => {
    while (!isComplete) {
      const { headers, body } = await readFrame(cutter, memory);
      const kind = headers.get(":message-type");
      if (kind === "exception" || kind === "error")
        throw new InvocationError(
          `Lambda broke off with ${headers.get(":exception-type") ?? headers.get(":error-code")}`,
        );
      const event = headers.get(":event-type");
      if (event === "PayloadChunk" && body.length > 0) {
        lastChunk = body;
        return body;
      }
      if (event !== "InvokeComplete") continue;
      checkCompletion(body, lastChunk);
      isComplete = true;
    }
    return undefined;
  };
}
