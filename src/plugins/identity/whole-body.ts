import { LARGEST_HELD_BODY, overMaxBodySize, tooLargeToHold } from "../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../plugin-api/index.ts";

/** `limit` is a plugin's `max_req_body_size`. A longer body, or one that an isolate cannot hold, gets 413. */
export async function wholeBody(exchange: Exchange, limit: number): Promise<Uint8Array> {
  const body = await exchange.readBody(Math.min(limit, LARGEST_HELD_BODY));
  if (body) return body;
  if (limit > LARGEST_HELD_BODY && Number(exchange.headers.get("content-length")) <= limit) throw tooLargeToHold();
  throw overMaxBodySize(limit);
}
