import * as z from "zod";
import { fromBase64, toBase64, toBytes, toExactText, toText } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import type { Reply } from "../../http/reply.ts";
import { isObject } from "../../support/json.ts";
import type { ClientRequest } from "../contract.ts";

const TEXT_TYPE = /^text\/|^application\/(?:[\w.-]+\+)?(?:json|xml|javascript)\b/i;

function encodeBody(body: Uint8Array | null, headers: HeaderMap): { body?: string; isBase64Encoded: boolean } {
  if (!body) return { isBase64Encoded: false };
  const isText = TEXT_TYPE.test(headers.get("content-type") ?? "") && !headers.has("content-encoding");
  const text = isText ? toExactText(body) : undefined;
  return { body: text ?? toBase64(body), isBase64Encoded: text === undefined };
}

function queryParameters(query: string): Record<string, string> | undefined {
  if (query === "") return undefined;
  const values = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(`?${query}`))
    values.set(name, values.has(name) ? `${values.get(name)},${value}` : value);
  return Object.fromEntries(values);
}

/** The request as a function URL would deliver it: payload format 2.0. */
export function toEvent(request: ClientRequest, body: Uint8Array | null, now: Date) {
  const { headers } = request;
  const path = request.tail === undefined ? request.path : `/${request.tail}`;
  const domainName = headers.get("host") ?? "localhost";
  const [, day, month, year, clock] = now.toUTCString().split(" ");
  return {
    version: "2.0",
    routeKey: "$default",
    rawPath: path,
    rawQueryString: request.query,
    cookies: headers.get("cookie")?.split(/;\s*/).filter(Boolean),
    headers: { host: domainName, ...Object.fromEntries(headers.entries().filter(([name]) => name !== "cookie")) },
    queryStringParameters: queryParameters(request.query),
    requestContext: {
      accountId: "anonymous",
      apiId: "pulsegate",
      domainName,
      domainPrefix: domainName.split(".", 1)[0],
      http: {
        method: request.method,
        path,
        protocol: "HTTP/1.1",
        sourceIp: request.clientAddress ?? "",
        userAgent: headers.get("user-agent") ?? "",
      },
      requestId: crypto.randomUUID(),
      routeKey: "$default",
      stage: "$default",
      time: `${day}/${month}/${year}:${clock} +0000`,
      timeEpoch: now.getTime(),
    },
    ...encodeBody(body, headers),
  };
}

const scalar = z.union([z.string(), z.number(), z.boolean()]);
const httpResult = z.object({
  statusCode: z.coerce.number().pipe(z.int().min(200).max(599)),
  headers: z.record(z.string(), z.union([scalar, z.array(scalar)]).nullable()).nullish(),
  cookies: z.array(z.string()).nullish(),
  body: z.unknown().optional(),
  isBase64Encoded: z.boolean().nullish(),
});

/** The function's result as a response. Throws when it has a `statusCode` and is not a valid response. */
export function toReply(payload: Uint8Array): Reply {
  const result: unknown = payload.length === 0 ? null : JSON.parse(toText(payload));
  if (!isObject(result) || result.statusCode === undefined) {
    return { status: 200, headers: HeaderMap.of({ "content-type": "application/json" }), body: payload };
  }

  const parsed = httpResult.parse(result);
  const headers = new HeaderMap();
  for (const [name, values] of Object.entries(parsed.headers ?? {})) {
    for (const value of [values ?? []].flat()) headers.append(name, String(value));
  }
  for (const cookie of parsed.cookies ?? []) headers.append("set-cookie", cookie);
  headers.delete("content-length");

  const text = typeof parsed.body === "string" ? parsed.body : parsed.body == null ? "" : JSON.stringify(parsed.body);
  if (text !== "" && !headers.has("content-type")) headers.set("content-type", "application/json");
  return { status: parsed.statusCode, headers, body: parsed.isBase64Encoded ? fromBase64(text) : toBytes(text) };
}
