import type { InvokeConfig } from "../../config/schemas/functions.ts";
import { fromBase64, toBytes, toText } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import type { Reply } from "../../http/reply.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { childOf } from "../../support/json.ts";
import { headOfResult, parseJson } from "../results.ts";
import { InvocationError } from "./failures.ts";

/** Lambda's own limit is 6 MB. */
export const RESULT_LIMIT = 7 * 1024 * 1024;

const invalid = (problem: string) => new InvocationError(`the result is not a valid HTTP response: ${problem}`);

/** A function's whole result as a response, held in `memory`. As on AWS, only format 2.0 infers what is left out. */
export function replyOfResult(payload: Uint8Array, format: InvokeConfig["payload"], memory: RequestMemory): Reply {
  const infers = format === "2.0";
  const result = payload.length === 0 ? null : parseJson(toText(payload));
  if (result === undefined) throw invalid("it is not JSON");
  if (childOf(result, "statusCode") === undefined) {
    if (!infers) throw invalid(`payload format ${format} needs a statusCode`);
    const headers = HeaderMap.of({ "content-type": "application/json" });
    return { status: 200, headers, body: memory.holdBytes(payload) };
  }

  const { status, headers } = headOfResult(result) ?? {};
  if (!status || !headers) throw invalid("its statusCode or a header is malformed");
  const body = childOf(result, "body") ?? "";
  const isBase64 = childOf(result, "isBase64Encoded") ?? false;
  if (typeof isBase64 !== "boolean") throw invalid("isBase64Encoded is not a boolean");
  if (typeof body !== "string" && !infers) throw invalid(`payload format ${format} needs the body as a string`);

  const text = typeof body === "string" ? body : JSON.stringify(body);
  if (text !== "" && !headers.has("content-type")) headers.set("content-type", "application/json");
  return { status, headers, body: memory.holdBytes(isBase64 ? fromBase64(text) : toBytes(text)) };
}
