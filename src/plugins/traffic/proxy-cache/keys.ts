import { createHash } from "node:crypto";
import { canonicalJson, plainSpelling } from "../../../plugin-api/helpers/index.ts";
import type { Exchange } from "../../../plugin-api/index.ts";
import { type Config, variableOf } from "./config.ts";

/**
 * Headers that are known not to name a caller. Any other may, since no list of credential headers is complete.
 * A node whose reply depends on one of these says so in Vary.
 */
const ANONYMOUS = new RegExp(
  `^(?:${[
    "accept(?:-encoding|-language|-charset)?|user-agent|referer|dnt|priority|upgrade-insecure-requests|save-data",
    "sec-(?:fetch-.*|ch-.*|gpc|purpose)|host|content-length|cache-control|pragma|if-none-match|if-modified-since",
    "x-forwarded-(?:for|proto|host|port)|x-real-ip|true-client-ip|via|cdn-loop|x-pulsegate-hops",
    "cf-(?:connecting-ip(?:v6)?|pseudo-ipv4|ray|visitor|worker|ew-via|ip[a-z]+|region(?:-code)?|(?:metro|postal)-code|timezone)",
    "x-request-id|x-correlation-id|traceparent|tracestate|b3|x-b3-.*|x-amzn-trace-id|x-cloud-trace-context|sentry-trace",
  ].join("|")})$`,
);

/** As JSON, no two lists of parts read alike. */
export const digest = (...parts: unknown[]): string => createHash("sha256").update(JSON.stringify(parts)).digest("hex");

/** Where a variable would give two requests one value, the key takes what the client wrote. */
function compileItem(item: string): (exchange: Exchange) => unknown {
  const name = variableOf(item);
  if (name === undefined) return () => item;
  if (name === "uri") return ({ original }) => original.path;
  if (name === "request_uri") return ({ original }) => [original.path, original.query];
  if (name.startsWith("arg_")) {
    const isNamed = (pair: string) => new URLSearchParams(`?${pair}`).has(name.slice("arg_".length));
    return ({ query }) => query.split("&").filter(isNamed);
  }
  return (exchange) => exchange.variable(name) ?? null;
}

/** Names what is asked for, whoever asks. It is what PURGE removes. Any change of the configuration changes it. */
export function compileResourceKey(config: Config, owner: string): (exchange: Exchange) => string {
  const items = config.cache_key.map(compileItem);
  const scope = digest(owner, canonicalJson(config));
  return (exchange) => {
    const { scheme, host } = exchange.original;
    const key = digest(
      scope,
      exchange.routeId,
      items.map((read) => read(exchange)),
    );
    // The Cache API wants a URL on a hostname of our own.
    return `${scheme}://${host}/proxy-cache/${key}`;
  };
}

/** Where the request goes, which plugins may have changed because of who sent it. */
function destinationOf({ original, path, query, headers, chosenUpstream }: Exchange): unknown[] {
  return [
    chosenUpstream,
    // The node may write either into its reply, with the port.
    original.authority,
    headers.get("host"),
    path === original.path ? null : path,
    query === original.query ? null : query,
  ];
}

/** Tells apart the requests for one resource that must not share a reply. Undefined when that cannot be done. */
export function compileAskerKey(config: Config): (exchange: Exchange, body: Uint8Array) => string | undefined {
  // With a header like `Bypass`, a client refreshes the reply that others get. One like `X-User-Id` still names a caller.
  const switches = [...(config.cache_bypass ?? []), ...(config.no_cache ?? [])]
    .filter((item) => /^\$http_.*(?:bypass|cache)/.test(item))
    .flatMap((item) => [item.slice("$http_".length), plainSpelling(item.slice("$http_".length))]);
  const ignored = new Set([...config.ignore_headers, ...switches].map((name) => name.toLowerCase()));
  const telling = (headers: [string, string][]) =>
    headers
      .filter(([name]) => !ANONYMOUS.test(name) && !ignored.has(name))
      .sort(([one], [other]) => (one < other ? -1 : 1));

  function callerOf(exchange: Exchange): unknown[] | undefined {
    if (!config.consumer_isolation) return [];
    const { consumerName, headers, request, clientAddress } = exchange;
    const forwarded = telling(headers.entries());
    if (!exchange.isPersonal || consumerName !== undefined) return [consumerName, forwarded];
    // A guard knows the caller and does not say by what. It may have removed that, so all that the client sent counts.
    return request && [null, forwarded, telling([...request.headers]), request.url, clientAddress];
  }

  return (exchange, body) => {
    const caller = callerOf(exchange);
    const content = body.length > 0 && [
      createHash("sha256").update(body).digest("hex"),
      exchange.headers.get("content-type"),
      exchange.headers.get("content-encoding"),
    ];
    return caller && digest(caller, destinationOf(exchange), content);
  };
}

/** `cache_bypass` and `no_cache` hold when any of their items is neither empty nor 0. */
export function compileSwitch(items: readonly string[] = []): (exchange: Exchange) => boolean {
  const readers = items.map((item) => {
    const name = variableOf(item);
    return (exchange: Exchange) => (name === undefined ? item : (exchange.variable(name) ?? ""));
  });
  return (exchange) => readers.some((read) => !["", "0"].includes(read(exchange)));
}
