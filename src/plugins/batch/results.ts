import { toBase64, toBytes, toExactText } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { discardBody, errorReply, hasNoBody, type Reply, readBody } from "../../http/reply.ts";
import { isDecodable, readDecodedBody } from "../decoded-body.ts";
import type { BatchLimits } from "./batch-requests.ts";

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

/** Reads the replies of one batch, within what they may hold together. */
export class Collector {
  readonly #limits: BatchLimits;
  #bodyBytes = 0;
  #headerText = 0;

  constructor(limits: BatchLimits) {
    this.#limits = limits;
  }

  async collect(reply: Reply, method: string): Promise<Result> {
    const { status, headers } = reply;
    const tooLarge = (message: string) => {
      discardBody(reply);
      return errorReply(502, message) as Result;
    };
    this.#headerText += headers.entries().reduce((sum, [name, value]) => sum + name.length + value.length, 0);
    if (this.#headerText > MOST_HEADER_TEXT) return tooLarge("the replies' headers are too large for one batch");
    if (method === "HEAD" || hasNoBody(status)) {
      discardBody(reply);
      return { status, headers };
    }

    const { max_response_body_size: itemLimit, max_response_body_size_total: totalLimit } = this.#limits;
    const limit = Math.min(itemLimit, totalLimit - this.#bodyBytes);
    const decodes = headers.has("content-encoding") && isDecodable(reply);
    let body: Uint8Array | undefined;
    try {
      body = await (decodes ? readDecodedBody : readBody)(reply, limit);
    } catch {
      return { status, headers, readError: "the body was cut short or corrupt" };
    }
    if (!body && limit === itemLimit)
      return tooLarge(`the reply is larger than max_response_body_size (${itemLimit} bytes)`);
    // Neighbours may have used the room meanwhile.
    if (!body || this.#bodyBytes + body.length > totalLimit)
      return tooLarge(`the replies together are larger than max_response_body_size_total (${totalLimit} bytes)`);
    this.#bodyBytes += body.length;
    if (decodes) {
      headers.delete("content-encoding");
      headers.set("content-length", String(body.length));
    }
    return { status, headers, body };
  }
}

function presentHeaders(headers: HeaderMap): Record<string, string | string[]> {
  return Object.fromEntries(
    headers.entries().map(([name, joined]) => {
      const lines = headers.getAll(name);
      return [name, lines.length > 1 ? lines : joined];
    }),
  );
}

function presentBody(body: Uint8Array) {
  const text = toExactText(body);
  return text === undefined ? { body: toBase64(body), body_encoding: "base64" } : { body: text };
}

/** One result at a time, since JSON's escapes can make a body six times longer. */
export async function replyWith(results: readonly Result[]): Promise<Reply> {
  const { STATUS_CODES } = await import("node:http");
  const present = ({ status, reason = STATUS_CODES[status] ?? "", headers, body, readError }: Result) => ({
    status,
    reason,
    headers: headers && presentHeaders(headers),
    ...(body && presentBody(body)),
    read_body_err: readError,
  });
  let sent = 0;
  const body = new ReadableStream<Uint8Array>({
    pull(controller) {
      const result = results[sent++];
      controller.enqueue(toBytes(result ? (sent === 1 ? "[" : ",") + JSON.stringify(present(result)) : "]\n"));
      if (!result) controller.close();
    },
  });
  return { status: 200, headers: HeaderMap.of({ "content-type": "application/json" }), body };
}
