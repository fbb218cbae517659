import type { HeaderList, OutgoingResponse } from "../../../plugin-api/index.ts";
import { type Config, LONGEST_LIFETIME } from "./config.ts";

const DEFAULT_TTL = { disk: 10, memory: 300 };

export type Directives = ReadonlyMap<string, string>;

/** Times in milliseconds since the epoch. */
export interface Lifetime {
  /** When the node made the reply, which is before it came if another cache had it. */
  madeAt: number;
  freshUntil: number;
  /** Until then it can stand in for a failure. */
  keptUntil: number;
}

export function directivesOf(headers: HeaderList): Directives {
  const found = (headers.get("cache-control") ?? "")
    .toLowerCase()
    .matchAll(/([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^\s,]*)))?/g);
  // Of two that disagree the first counts: RFC 9111, section 4.2.1.
  return new Map([...found].reverse().map(([, name = "", quoted, plain]) => [name, quoted ?? plain ?? ""]));
}

const millisecondsOf = (seconds: string | null | undefined): number =>
  /^\d+$/.test(seconds ?? "") ? Number(seconds) * 1000 : 0;

/** The request headers that select this reply. An encoded body suits only the clients that asked as this one did. */
export function varyOf(headers: HeaderList): string[] {
  const names: string[] =
    headers
      .get("vary")
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  return headers.has("content-encoding") ? [...names, "accept-encoding"] : names;
}

/** For how many more milliseconds the node says that its reply is good. */
function statedFreshness(config: Config, headers: HeaderList, directives: Directives, now: number): number | undefined {
  const forProxies = config.cache_strategy === "disk" ? headers.get("x-accel-expires") : null;
  if (forProxies !== null)
    return forProxies.startsWith("@") ? millisecondsOf(forProxies.slice(1)) - now : millisecondsOf(forProxies);
  const maxAge = directives.get("s-maxage") ?? directives.get("max-age");
  if (maxAge !== undefined) return millisecondsOf(maxAge) - millisecondsOf(headers.get("age"));
  const expires = headers.get("expires");
  // Date.parse finds a year in a bare number, which HTTP takes as already expired.
  return expires === null ? undefined : (expires.includes(":") && Date.parse(expires) - now) || 0;
}

function freshnessOf(config: Config, headers: HeaderList, directives: Directives, now: number): number {
  const configured = (config.cache_ttl ?? DEFAULT_TTL[config.cache_strategy]) * 1000;
  if (config.cache_strategy === "disk") return statedFreshness(config, headers, directives, now) ?? configured;
  return config.cache_control ? (statedFreshness(config, headers, directives, now) ?? 0) : configured;
}

/** Undefined for a reply that may not be stored. */
export function lifetimeOf(config: Config, reply: OutgoingResponse, now: number): Lifetime | undefined {
  const { status, headers } = reply;
  const directives = directivesOf(headers);
  const isRefused =
    !reply.isFromUpstream ||
    !config.cache_http_status.includes(status) ||
    status === 206 ||
    status === 304 ||
    ["private", "no-store", "no-cache"].some((name) => directives.has(name)) ||
    (headers.has("set-cookie") && !config.cache_set_cookie) ||
    varyOf(headers).includes("*") ||
    /^text\/event-stream/i.test(headers.get("content-type") ?? "");
  const freshness = isRefused ? 0 : Math.min(freshnessOf(config, headers, directives, now), LONGEST_LIFETIME * 1000);
  if (freshness <= 0) return undefined;
  const mayBeStale = !directives.has("must-revalidate") && !directives.has("proxy-revalidate");
  return {
    madeAt: now - Math.min(millisecondsOf(headers.get("age")), now),
    freshUntil: now + freshness,
    keptUntil: now + freshness + (mayBeStale ? config.stale_if_error * 1000 : 0),
  };
}

/** STALE is APISIX's word for a reply that is good, but not as fresh as the client `asked`. */
export function judge({ madeAt, freshUntil }: Lifetime, asked: Directives, now: number): "HIT" | "EXPIRED" | "STALE" {
  if (now >= freshUntil) return "EXPIRED";
  const isTooOld = asked.has("max-age") && now - madeAt >= millisecondsOf(asked.get("max-age"));
  return isTooOld || freshUntil - now < millisecondsOf(asked.get("min-fresh")) ? "STALE" : "HIT";
}

/** Whether the client has this very reply: RFC 9110, section 13.2.2. */
export function isUnchanged(request: HeaderList, reply: HeaderList): boolean {
  const tags = request.get("if-none-match");
  if (tags === null)
    return Date.parse(reply.get("last-modified") ?? "") <= Date.parse(request.get("if-modified-since") ?? "");
  const own = reply.get("etag")?.replace(/^W\//, "");
  return tags === "*" || (tags.match(/"[^"]*"/g)?.some((tag) => tag === own) ?? false);
}
