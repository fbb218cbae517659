import { toBytes } from "../../http/bytes.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { HeaderMap, VOUCHED_FOR } from "../../http/header-map.ts";
import { RequestBody } from "../../http/request-body.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { parseTarget, splitQuery, withQuery } from "../../http/target.ts";
import { type Arrival, restoreAcceptEncoding } from "../../pipeline/arrival.ts";
import type { RequestExchange } from "../../pipeline/exchange.ts";
import { HOPS_HEADER } from "../../pipeline/forwarding-headers.ts";
import { withoutParameters } from "../../plugin-api/helpers/query.ts";
import type { Batch, Item } from "./body.ts";
import { headerBytesOf } from "./header-bytes.ts";

/** Cloudflare's limits for a request from outside. */
const LONGEST_URL = 16 * 1024;
const MOST_HEADER_BYTES = 128 * 1024;

/** Of the headers that the client cannot choose, an item keeps the outer request's. */
function overlay(base: HeaderMap, chosen: Item["headers"]): HeaderMap {
  const headers = base.copy();
  for (const [name, values] of chosen ?? []) {
    if (VOUCHED_FOR.test(name.replaceAll("_", "-"))) continue;
    headers.delete(name);
    for (const value of values) headers.append(name, value.toWellFormed().trim());
  }
  return headers;
}

function encodeParameters(parameters: Item["query"]): [name: string, pairs: string][] {
  const encode = (text: string) => encodeURIComponent(text.toWellFormed());
  return Array.from(parameters ?? [], ([name, values]) => [
    name,
    values.map((value) => `${encode(name)}=${encode(value)}`).join("&"),
  ]);
}

/** By name: the item's `query`, over the query in its path, over the batch's. */
function mergeQuery(common: [name: string, pairs: string][], inPath: string, own: Item["query"]): string {
  const namedInPath = new Set(new URLSearchParams(`?${inPath}`).keys());
  const inherited = common.filter(([name]) => !namedInPath.has(name) && !own?.has(name));
  const added = [...encodeParameters(own), ...inherited].map(([, pairs]) => pairs);
  return [own ? withoutParameters(inPath, (name) => own.has(name)) : inPath, ...added].filter(Boolean).join("&");
}

/** Turns items into requests from the batch's own client. The result throws what an outside request would be told. */
export function arrivalsOf(
  batch: Batch,
  outer: RequestExchange,
  original: Request,
): (item: Item, signal: AbortSignal, memory: RequestMemory) => Arrival {
  // As the client sent them: the batch route's plugins may have hidden a credential or added one.
  const sent = HeaderMap.received(original.headers);
  restoreAcceptEncoding(sent, original);
  sent.deleteMatching(/^content-/);
  sent.set(HOPS_HEADER, outer.headers.get(HOPS_HEADER) ?? "1");
  const commonHeaders = overlay(sent, batch.headers);
  const commonQuery = encodeParameters(batch.query);
  const origin = `${outer.target.scheme}://${outer.target.authority}`;

  return (item, signal, memory) => {
    const [path, inPath] = splitQuery(item.path);
    const url = origin + withQuery(path, mergeQuery(commonQuery, inPath, item.query));
    if (url.length > LONGEST_URL) throw new GatewayError(414, `the URL is longer than ${LONGEST_URL} characters`);
    const headers = overlay(commonHeaders, item.headers);
    if (headerBytesOf(headers) > MOST_HEADER_BYTES)
      throw new GatewayError(431, `the headers are larger than ${MOST_HEADER_BYTES} bytes`);
    const body = item.body ? toBytes(item.body) : null;
    if (body) headers.set("content-length", String(body.length));
    return {
      method: item.method,
      target: parseTarget(url),
      headers,
      body: body ? RequestBody.of(body, memory) : new RequestBody(null, undefined, memory),
      clientAddress: outer.clientAddress,
      asksForWebSocket: false,
      signal,
      original: undefined,
    };
  };
}
