import * as z from "zod";
import { newHeaders, toBytes, toText } from "../../../plugin-api/helpers/index.ts";
import { fields, type HeaderList, type OutgoingResponse } from "../../../plugin-api/index.ts";

const BODILESS = [204, 205, 304];

const headerValues = z.array(z.union([fields.headerValue, z.number(), z.boolean()]));
const replySchema = z.object({
  result: z.object({
    allow: z.unknown().optional(),
    reason: z.unknown().optional(),
    status_code: fields.status.catch(403),
    headers: z.union([z.record(z.string(), z.unknown()), z.tuple([])]).nullish(),
  }),
});

export type Decision = z.output<typeof replySchema>["result"];

export function parseDecision(bytes: Uint8Array): Decision | undefined {
  try {
    return replySchema.parse(JSON.parse(toText(bytes))).result;
  } catch {
    return undefined;
  }
}

/** A null stands for no header. `unusable` names, in lower case, the entries that no header can carry. */
export function headersIn(decision: Decision): { headers: HeaderList; unusable: string[] } {
  const headers = newHeaders();
  const unusable: string[] = [];
  for (const [name, given] of Object.entries(decision.headers ?? {})) {
    const values = headerValues.safeParse([given ?? []].flat()).data;
    if (!values || !fields.headerName.safeParse(name).success) unusable.push(name.toLowerCase());
    else for (const value of values) headers.append(name, String(value));
  }
  return { headers, unusable };
}

export function denialOf(decision: Decision): OutgoingResponse {
  const { status_code: status, reason } = decision;
  const { headers } = headersIn(decision);
  headers.delete("content-length");
  headers.delete("content-encoding");
  if (reason === undefined || reason === null || BODILESS.includes(status)) return { status, headers, body: null };
  const isText = typeof reason === "string";
  if (!headers.has("content-type"))
    headers.set("content-type", isText ? "text/plain; charset=utf-8" : "application/json");
  return { status, headers, body: toBytes(isText ? reason : JSON.stringify(reason)) };
}
