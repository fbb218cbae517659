import { isDecodable, readDecodedBody } from "../../http/decoded-body.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { discardBody, errorReply, hasNoBody, type Reply, readBody } from "../../http/reply.ts";
import { isNoRoom, noRoom, type RequestMemory } from "../../http/request-memory.ts";
import { headerBytesOf } from "./header-bytes.ts";
import type { BatchLimits } from "./limits.ts";

const MOST_HEADER_TEXT = 8 * 1024 * 1024;

/** An item's reply, read to its end. */
export interface Result {
  status: number;
  /** In place of the status's usual one. */
  reason?: string;
  headers?: HeaderMap;
  body?: Uint8Array;
  readError?: string;
}

function withoutRoom(reply: Reply): Result {
  discardBody(reply);
  const { status, message, headers } = noRoom();
  return errorReply(status, message, headers) as Result;
}

/** Reads the replies of one batch, within what they may hold together. */
export class Collector {
  readonly #limits: BatchLimits;
  readonly #memory: RequestMemory;
  #bodyBytes = 0;
  #headerText = 0;

  constructor(limits: BatchLimits, memory: RequestMemory) {
    this.#memory = memory;
    this.#limits = limits;
  }

  async collect(reply: Reply, method: string): Promise<Result> {
    const { status, headers } = reply;
    const tooLarge = (message: string) => {
      discardBody(reply);
      return errorReply(502, message) as Result;
    };
    const headerBytes = headerBytesOf(headers);
    this.#headerText += headerBytes;
    if (this.#headerText > MOST_HEADER_TEXT) return tooLarge("the replies' headers are too large for one batch");
    if (!this.#memory.tryHold(headers, headerBytes)) return withoutRoom(reply);
    if (method === "HEAD" || hasNoBody(status)) {
      discardBody(reply);
      return { status, headers };
    }

    const { max_response_body_size: itemLimit, max_response_body_size_total: totalLimit } = this.#limits;
    const limit = Math.min(itemLimit, totalLimit - this.#bodyBytes);
    const decodes = headers.has("content-encoding") && isDecodable(reply);
    let body: Uint8Array | undefined;
    try {
      body = await (decodes ? readDecodedBody : readBody)(reply, limit, this.#memory);
    } catch (error) {
      if (isNoRoom(error)) return withoutRoom(reply);
      return { status, headers, readError: "the body was cut short or corrupt" };
    }
    if (!body && limit === itemLimit)
      return tooLarge(`the reply is larger than max_response_body_size (${itemLimit} bytes)`);
    // Neighbours may have used the room meanwhile.
    if (!body || this.#bodyBytes + body.length > totalLimit) {
      if (body) this.#memory.release(body);
      return tooLarge(`the replies together are larger than max_response_body_size_total (${totalLimit} bytes)`);
    }
    this.#bodyBytes += body.length;
    if (decodes) {
      headers.delete("content-encoding");
      headers.set("content-length", String(body.length));
    }
    return { status, headers, body };
  }
}
