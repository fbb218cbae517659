import { toBase64, toExactText } from "../../http/bytes.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { remember } from "../../support/bounded-map.ts";
import type { ClientRequest } from "../contract.ts";

type EventFormat = (request: ClientRequest, body: Uint8Array | null, now: Date) => object;
type Pairs = Iterable<[string, string]>;

const TEXT_TYPE = /^text\/|^application\/(?:[\w.-]+\+)?(?:json|xml|javascript)\b/i;
const TARGET_GROUP = "arn:aws:elasticloadbalancing:us-east-1:000000000000:targetgroup/pulsegate/0000000000000000";

/** `absent` is how the format writes that there is no body. */
function encodeBody(body: Uint8Array | null, headers: HeaderMap, absent: "" | null | undefined) {
  if (!body) return { body: absent, isBase64Encoded: false };
  const isText = TEXT_TYPE.test(headers.get("content-type") ?? "") && !headers.has("content-encoding");
  const text = isText ? toExactText(body) : undefined;
  return { body: text ?? toBase64(body), isBase64Encoded: text === undefined };
}

/** An object with one entry for each name, made from all of that name's values. */
function byName<Value>(pairs: Pairs, combine: (values: string[]) => Value): Record<string, Value> {
  const lists = new Map<string, string[]>();
  for (const [name, value] of pairs) remember(lists, name, () => []).push(value);
  return Object.fromEntries([...lists].map(([name, values]) => [name, combine(values)]));
}

const all = (values: string[]) => values;
const last = (values: string[]) => values.at(-1);

const pathOf = ({ path, tail }: ClientRequest) => (tail === undefined ? path : `/${tail}`);
const hostOf = (headers: HeaderMap) => headers.get("host") ?? "localhost";
const decodedQuery = (query: string): Pairs => new URLSearchParams(`?${query}`);

function undecodedQuery(query: string): Pairs {
  return query
    .split("&")
    .filter(Boolean)
    .map((pair) => {
      const [name = "", ...value] = pair.split("=");
      return [name, value.join("=")];
    });
}

/** A probe has no Host, and adapters build a URL from it. */
const headerPairs = (headers: HeaderMap): [string, string][] =>
  headers.has("host") ? headers.entries() : [["host", hostOf(headers)], ...headers.entries()];

function bothHeaderForms(headers: HeaderMap) {
  const pairs = headerPairs(headers);
  return { headers: byName(pairs, last), multiValueHeaders: byName(pairs, all) };
}

function logTime(now: Date): string {
  const [, day, month, year, clock] = now.toUTCString().split(" ");
  return `${day}/${month}/${year}:${clock} +0000`;
}

function apiContext(headers: HeaderMap) {
  const domainName = hostOf(headers);
  return {
    accountId: "anonymous",
    apiId: "pulsegate",
    domainName,
    domainPrefix: domainName.split(".", 1)[0],
    requestId: crypto.randomUUID(),
    stage: "$default",
  };
}

const functionUrlEvent: EventFormat = (request, body, now) => {
  const { method, query, headers } = request;
  const path = pathOf(request);
  const [sourceIp, userAgent] = [request.clientAddress ?? "", headers.get("user-agent") ?? ""];
  return {
    version: "2.0",
    routeKey: "$default",
    rawPath: path,
    rawQueryString: query,
    cookies: headers.get("cookie")?.split(/;\s*/).filter(Boolean),
    headers: Object.fromEntries(headerPairs(headers).filter(([name]) => name !== "cookie")),
    queryStringParameters: query === "" ? undefined : byName(decodedQuery(query), (values) => values.join(",")),
    requestContext: {
      ...apiContext(headers),
      http: { method, path, protocol: "HTTP/1.1", sourceIp, userAgent },
      routeKey: "$default",
      time: logTime(now),
      timeEpoch: now.getTime(),
    },
    ...encodeBody(body, headers, undefined),
  };
};

/** As from a REST API with a proxy resource at its root. */
const restApiEvent: EventFormat = (request, body, now) => {
  const { method: httpMethod, query, headers } = request;
  const path = pathOf(request);
  const resource = path === "/" ? "/" : "/{proxy+}";
  return {
    version: "1.0",
    resource,
    path,
    httpMethod,
    ...bothHeaderForms(headers),
    queryStringParameters: query === "" ? null : byName(decodedQuery(query), last),
    multiValueQueryStringParameters: query === "" ? null : byName(decodedQuery(query), all),
    pathParameters: path === "/" ? null : { proxy: path.slice(1) },
    stageVariables: null,
    requestContext: {
      ...apiContext(headers),
      httpMethod,
      path,
      protocol: "HTTP/1.1",
      requestTime: logTime(now),
      requestTimeEpoch: now.getTime(),
      resourcePath: resource,
      identity: { sourceIp: request.clientAddress ?? "", userAgent: headers.get("user-agent") },
    },
    ...encodeBody(body, headers, null),
  };
};

/** A load balancer sends single or multiple values, as its target group is set. With both, a handler of either kind runs. */
const loadBalancerEvent: EventFormat = (request, body) => ({
  requestContext: { elb: { targetGroupArn: TARGET_GROUP } },
  httpMethod: request.method,
  path: pathOf(request),
  ...bothHeaderForms(request.headers),
  queryStringParameters: byName(undecodedQuery(request.query), last),
  multiValueQueryStringParameters: byName(undecodedQuery(request.query), all),
  ...encodeBody(body, request.headers, ""),
});

/** Turns a request into a Lambda event, by `invoke.payload`. */
export const EVENT_FORMATS = { "2.0": functionUrlEvent, "1.0": restApiEvent, alb: loadBalancerEvent };
