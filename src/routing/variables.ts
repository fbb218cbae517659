import type { HeaderMap } from "../http/header-map.ts";
import { type RequestTarget, splitAuthority, withQuery } from "../http/target.ts";
import { valueAt } from "../support/json.ts";
import { cookieOf } from "./cookies.ts";
import type { Doubts, OtherReading } from "./doubts.ts";

export { cookieOf };

/** What variables are read from. */
export interface RequestFacts {
  readonly method: string;
  /** As the client sent it; a rewrite does not change it. */
  readonly target: RequestTarget;
  /** In lower case, without the port. */
  readonly host: string;
  readonly query: string;
  readonly queryParameters: URLSearchParams;
  readonly headers: HeaderMap;
  readonly clientAddress: string | undefined;
  /** Set once the body has been read for `post_arg` variables. */
  readonly bodyFields: BodyFields | undefined;
  readonly routeId: string | undefined;
  readonly routeName: string | undefined;
  readonly serviceId: string | undefined;
  readonly serviceName: string | undefined;
  readonly consumerName: string | undefined;
  readonly consumerGroupId: string | undefined;
  readonly nodeHost: string | undefined;
  /** Known in the response phase. */
  readonly status: number | undefined;
  readonly upstreamStatus: number | undefined;
  readonly upstreamHeaders: HeaderMap | undefined;
  /** The request as it looks to nodes that read its path or method in another way. Most requests have none. */
  readonly otherReadings: readonly OtherReading<RequestFacts>[];
  /** Set by a condition that meets one. */
  doubts: Doubts | undefined;
  pathParameter(name: string): string | undefined;
  /** A copy, without the doubts. */
  variant(): RequestFacts;
}

export interface BodyFields {
  /** Whether the body was a URL-encoded form, the only kind that `post_arg_x` reads. */
  isForm: boolean;
  fields: unknown;
  /** The body was too long to read, and may hold any field. */
  isUnread?: boolean;
}

/** An array stands for a repeated argument or a JSON list. */
export type Variable = (facts: RequestFacts) => string | string[] | undefined;

export function serverPortOf({ authority, scheme }: RequestTarget): string {
  return splitAuthority(authority).port || (scheme === "https" ? "443" : "80");
}

/** Reads the traceparent on its way to the node, which the opentelemetry plugin makes the gateway's own. */
function traceparentPart(group: number): Variable {
  return ({ headers }) => /^00-([\da-f]{32})-([\da-f]{16})-[\da-f]{2}$/.exec(headers.get("traceparent") ?? "")?.[group];
}

const NAMED: Record<string, Variable> = {
  uri: (facts) => facts.target.decoded,
  request_uri: ({ target }) => withQuery(target.decoded, target.query),
  real_request_uri: ({ target }) => withQuery(target.escaped, target.query),
  args: (facts) => facts.query || undefined,
  query_string: (facts) => facts.query || undefined,
  is_args: (facts) => (facts.query ? "?" : ""),
  request_method: (facts) => facts.method,
  method: (facts) => facts.method,
  scheme: (facts) => facts.target.scheme,
  host: (facts) => facts.host,
  hostname: (facts) => facts.host,
  server_name: (facts) => facts.host,
  server_port: (facts) => serverPortOf(facts.target),
  remote_addr: (facts) => facts.clientAddress,
  content_type: (facts) => facts.headers.get("content-type") ?? undefined,
  content_length: (facts) => facts.headers.get("content-length") ?? undefined,
  route_id: (facts) => facts.routeId,
  route_name: (facts) => facts.routeName,
  service_id: (facts) => facts.serviceId,
  service_name: (facts) => facts.serviceName,
  consumer_name: (facts) => facts.consumerName,
  consumer_group_id: (facts) => facts.consumerGroupId,
  balancer_ip: (facts) => facts.nodeHost,
  status: (facts) => facts.status?.toString(),
  upstream_status: (facts) => facts.upstreamStatus?.toString(),
  opentelemetry_context_traceparent: traceparentPart(0),
  opentelemetry_trace_id: traceparentPart(1),
  opentelemetry_span_id: traceparentPart(2),
  time_iso8601: () => `${new Date().toISOString().slice(0, 19)}+00:00`,
  msec: () => (Date.now() / 1000).toFixed(3),
};

function asText(value: unknown): string | string[] | undefined {
  if (Array.isArray(value)) return value.filter((item) => typeof item !== "object").map(String);
  return value === undefined || typeof value === "object" ? undefined : String(value);
}

/** A variable's name has `_` where the header's may have `-`. */
function header(name: string, headersOf: (facts: RequestFacts) => HeaderMap | undefined): Variable {
  return (facts) => headersOf(facts)?.judge(name) ?? undefined;
}

const PREFIXED: Record<string, (name: string) => Variable> = {
  arg_: (name) => (facts) => {
    const values = facts.queryParameters.getAll(name);
    return values.length > 1 ? values : values[0];
  },
  http_: (name) => header(name, (facts) => facts.headers),
  upstream_http_: (name) => header(name, (facts) => facts.upstreamHeaders),
  cookie_: (name) => (facts) => cookieOf(facts.headers, name),
  uri_param_: (name) => (facts) => facts.pathParameter(name),
  post_arg_: (name) => (facts) =>
    facts.bodyFields?.isForm ? asText(valueAt(facts.bodyFields.fields, [name])) : undefined,
  "post_arg.": (name) => {
    const path = name.split(".");
    return (facts) => asText(valueAt(facts.bodyFields?.fields, path));
  },
};

/** Undefined for a name that the gateway does not know. */
export function findVariable(name: string): Variable | undefined {
  if (Object.hasOwn(NAMED, name)) return NAMED[name];
  const [prefix, make] = Object.entries(PREFIXED).find(([start]) => name.startsWith(start) && name !== start) ?? [];
  return prefix && make ? make(name.slice(prefix.length)) : undefined;
}

export const firstOf = (value: ReturnType<Variable>): string | undefined => (Array.isArray(value) ? value[0] : value);

/** A variable's first value; an unknown variable has none. */
export function compileVariable(name: string): (facts: RequestFacts) => string | undefined {
  const variable = findVariable(name);
  return variable ? (facts) => firstOf(variable(facts)) : () => undefined;
}

export const readsPathOrMethod = (configuration: unknown): boolean =>
  /"(?:uri|request_uri|uri_param_[^"]+|method|request_method)"/.test(JSON.stringify(configuration));

/** Whether some configuration reads the body through a variable, so that the body must be read first. */
export const readsBody = (configuration: unknown): boolean =>
  JSON.stringify(configuration ?? null).includes("post_arg");
