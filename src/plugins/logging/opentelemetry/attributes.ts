import { withQuery } from "../../../plugin-api/helpers/index.ts";
import type { Exchange, MaskedRequest } from "../../../plugin-api/index.ts";
import type { Attributes } from "./otlp.ts";
import type { Config } from "./schema.ts";

// A client chooses these values, and how many headers have a prefix.
const LONGEST_VALUE = 2048;
const MOST_BY_PREFIX = 64;

function additionalAttributes(request: MaskedRequest, config: Config) {
  const found = new Map<string, string | undefined | null>();
  for (const pattern of config.additional_header_prefix_attributes) {
    if (pattern.endsWith("*")) {
      const prefix = pattern.slice(0, -1).toLowerCase();
      const headers = request.headers.entries().filter(([name]) => name.startsWith(prefix));
      for (const [name, value] of headers.slice(0, MOST_BY_PREFIX)) found.set(name, value);
    } else found.set(pattern, request.headers.get(pattern));
  }
  for (const name of config.additional_attributes) {
    const repeats = name.startsWith("arg_") ? new URLSearchParams(request.query).getAll(name.slice(4)) : [];
    const value = repeats.length > 1 ? repeats.join(", ") : request.variable(name);
    found.set(name, value && request.mask(value));
  }
  return Object.fromEntries(found);
}

/** Under APISIX's names, which are those of both the old and the present semantic conventions. */
export function requestAttributes(exchange: Exchange, request: MaskedRequest, config: Config): Attributes {
  const { method, scheme, host, decodedPath, query } = request.original;
  const path = request.mask(decodedPath);
  const userAgent = request.headers.get("user-agent");
  const attributes = {
    ...additionalAttributes(request, config),
    "http.method": method,
    "http.request.method": method,
    "http.scheme": scheme,
    "url.scheme": scheme,
    "http.user_agent": userAgent,
    "user_agent.original": userAgent,
    "net.host.name": host,
    "url.path": path,
    "http.target": withQuery(path, query),
    "http.route": exchange.routePattern,
    "apisix.route_id": exchange.routeId,
    "apisix.route_name": request.variable("route_name"),
    "apisix.service_id": request.variable("service_id"),
    "apisix.service_name": request.variable("service_name"),
  };
  return Object.fromEntries(Object.entries(attributes).map(([name, text]) => [name, text?.slice(0, LONGEST_VALUE)]));
}

/** `node` is `host:port`, or a function's URI. */
export function nodeAttributes(node: string): Attributes {
  const url = URL.parse(node.includes("://") ? node : `tcp://${node}`);
  return {
    "pulsegate.node": node,
    "server.address": url?.hostname.replace(/^\[|\]$/g, ""),
    "server.port": url && (Number(url.port) || (url.protocol === "https:" ? 443 : 80)),
  };
}
