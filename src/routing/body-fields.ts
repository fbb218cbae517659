import { toText } from "../http/bytes.ts";
import { GatewayError } from "../http/gateway-error.ts";
import type { RequestBody } from "../http/request-body.ts";
import { parsedSizeOf } from "../http/request-memory.ts";
import type { BodyFields } from "./variables.ts";

const MAX_INSPECTED_BODY = 1024 * 1024;
const NONE: BodyFields = { isForm: false, fields: undefined };
const UNREAD: BodyFields = { ...NONE, isUnread: true };

export const unreadBody = () =>
  new GatewayError(413, `the request body is larger than the ${MAX_INSPECTED_BODY} bytes that a condition can read`);

function groupFields(entries: Iterable<[string, unknown]>): Record<string, unknown> {
  const groups = Map.groupBy(entries, ([name]) => name);
  return Object.fromEntries(
    [...groups].map(([name, pairs]) => [name, pairs.length > 1 ? pairs.map((pair) => pair[1]) : pairs[0]?.[1]]),
  );
}

/** The fields of a JSON, form or multipart body. One that does not parse, or is over 1 MiB, has none. */
export async function readBodyFields(body: RequestBody, contentType: string | null): Promise<BodyFields> {
  const kind = /json|x-www-form-urlencoded|multipart\/form-data/i.exec(contentType ?? "")?.[0].toLowerCase();
  try {
    const bytes = kind && (await body.read(MAX_INSPECTED_BODY));
    if (!bytes) return kind ? UNREAD : NONE;
    body.memory.hold(body, parsedSizeOf(bytes));
    if (kind === "json") return { isForm: false, fields: JSON.parse(toText(bytes)) };
    if (kind === "x-www-form-urlencoded")
      return { isForm: true, fields: groupFields(new URLSearchParams(toText(bytes))) };
    const form = await new Response(bytes, { headers: { "content-type": contentType as string } }).formData();
    return { isForm: false, fields: groupFields(form) };
  } catch (error) {
    if (error instanceof GatewayError) throw error;
    return NONE;
  }
}
