import {
  APISIX_VERSION,
  contentLengthOf,
  hasNoBody,
  upstreamTimeOf,
  withQuery,
} from "../../../plugin-api/helpers/index.ts";
import type { Exchange, MaskedRequest, OutgoingResponse } from "../../../plugin-api/index.ts";

/** What is known of one request when its response has ended, with credentials masked. Times are in milliseconds. */
export interface Visit {
  readonly request: MaskedRequest;
  id(): string;
  readonly status: number;
  readonly startedAt: number;
  readonly latency: number;
  readonly upstream: string | undefined;
  readonly upstreamLatency: number | undefined;
  readonly sent: Message;
  readonly answered: Message;
}

interface Message {
  /** As HTTP/1.1 would write it. */
  headSize: number;
  bodySize: number | undefined;
  body?: string | undefined;
}

const ID = Symbol("request id");

function headSizeOf(firstLine: string, headers: Iterable<[string, string]>): number {
  let size = firstLine.length + 4;
  for (const [name, value] of headers) size += name.length + value.length + 4;
  return size;
}

/** To look at an upstream's body would take it off the runtime's fast path. */
function responseLength(method: string, response: Readonly<OutgoingResponse>): number | undefined {
  if (method === "HEAD" || hasNoBody(response.status)) return 0;
  if (response.isFromUpstream || response.body instanceof ReadableStream) return contentLengthOf(response.headers);
  return response.body?.length ?? 0;
}

/** How a body went that was still to be sent when the headers were. */
export interface Passage {
  time: number;
  isWhole: boolean;
}

export function visitOf(exchange: Exchange, response: Readonly<OutgoingResponse>, passage?: Passage): Visit {
  const { attempts, startedAt, state, request, headers, original } = exchange;
  const isProxied = attempts.length > 0;
  const bodyTime = passage && response.isFromUpstream ? passage.time : 0;
  return {
    request: exchange.masked(),
    id() {
      if (!state.has(ID)) state.set(ID, crypto.randomUUID().replaceAll("-", ""));
      return state.get(ID) as string;
    },
    status: response.status,
    startedAt,
    latency: Date.now() - startedAt,
    upstream: isProxied ? attempts.map(({ node }) => node).join(", ") : undefined,
    upstreamLatency: isProxied ? upstreamTimeOf(attempts) + bodyTime : undefined,
    sent: {
      headSize: headSizeOf(
        `${original.method} ${withQuery(original.path, original.query)} HTTP/1.1`,
        request?.headers ?? headers.entries(),
      ),
      bodySize: contentLengthOf(headers) ?? (request?.body ? undefined : 0),
    },
    answered: {
      headSize: headSizeOf("HTTP/1.1 200 OK", response.headers.entries()),
      bodySize: passage?.isWhole === false ? undefined : responseLength(original.method, response),
    },
  };
}

export const sizeOf = ({ headSize, bodySize }: Message) => (bodySize === undefined ? undefined : headSize + bodySize);

/** A name that is repeated gets a list. */
function objectOf<Value>(pairs: [string, Value][]): Record<string, Value | Value[]> {
  const object: Record<string, Value | Value[]> = Object.create(null);
  for (const [name, value] of pairs) {
    const earlier = object[name];
    if (Array.isArray(earlier)) earlier.push(value);
    else object[name] = earlier === undefined ? value : [earlier, value];
  }
  return object;
}

/** A bare name has the value true. */
function parametersOf(query: string): [string, string | true][] {
  const pairs = query.split("&").filter(Boolean);
  return [...new URLSearchParams(`?${query}`)].map(([name, value], index) => [
    name,
    !pairs[index]?.includes("=") || value,
  ]);
}

/** APISIX's log entry. */
export function standardEntryOf(visit: Visit) {
  const { request, sent, answered, latency, upstreamLatency } = visit;
  const { method, scheme, host, decodedPath, query } = request.original;
  const uri = withQuery(decodedPath, query);
  const username = request.variable("consumer_name");
  return {
    request: {
      url: `${scheme}://${host}:${request.variable("server_port")}${uri}`,
      uri,
      method,
      headers: objectOf(request.headers.entries()),
      querystring: objectOf(parametersOf(query)),
      size: sizeOf(sent),
      body: sent.body,
    },
    response: {
      status: visit.status,
      headers: objectOf(request.responseHeaders.entries()),
      size: sizeOf(answered),
      body: answered.body,
    },
    server: { hostname: host, version: APISIX_VERSION },
    upstream: visit.upstream,
    route_id: request.variable("route_id"),
    service_id: request.variable("service_id") ?? "",
    consumer: username && { username },
    client_ip: request.clientAddress,
    start_time: visit.startedAt,
    latency,
    upstream_latency: upstreamLatency,
    apisix_latency: Math.max(0, latency - (upstreamLatency ?? 0)),
  };
}
