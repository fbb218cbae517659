import * as z from "zod";
import { HeaderMap } from "../http/header-map.ts";

const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]);
/** PHP and Lua write an empty map as an empty list. */
const headerFields = z.union([z.record(z.string(), z.union([scalar, z.array(scalar)])), z.tuple([])]).nullish();

const resultHead = z.object({
  statusCode: z.coerce.number().pipe(z.int().min(200).max(599)).optional(),
  headers: headerFields,
  multiValueHeaders: headerFields,
  cookies: z.array(z.string()).nullish(),
});

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function headersOf(fields: z.output<typeof headerFields>): HeaderMap {
  const headers = new HeaderMap();
  for (const [name, values] of Object.entries(fields ?? {})) {
    for (const value of [values].flat()) if (value !== null) headers.append(name, String(value));
  }
  return headers;
}

/** Adapters write a header in both forms, so a line that is there already, alone or joined, is not added again. */
function merge(headers: HeaderMap, more: HeaderMap): void {
  for (const name of more.names()) {
    const lines = headers.getAll(name);
    const known = new Set(lines.length === 0 ? [] : [...lines, lines.join(", "), lines.join(",")]);
    for (const line of more.getAll(name)) if (!known.has(line)) headers.append(name, line);
  }
}

/** The status and headers that a function's JSON result asks for. Undefined when HTTP cannot carry them. */
export function headOfResult(result: unknown): { status: number | undefined; headers: HeaderMap } | undefined {
  const head = resultHead.safeParse(result).data;
  if (!head) return undefined;
  try {
    const headers = headersOf(head.multiValueHeaders);
    merge(headers, headersOf(head.headers));
    merge(headers, headersOf({ "set-cookie": head.cookies ?? null }));
    headers.delete("content-length");
    return { status: head.statusCode, headers };
  } catch {
    return undefined;
  }
}
