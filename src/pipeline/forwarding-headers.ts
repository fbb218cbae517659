import { holdsGatewayKey, type Role, roleOf } from "../config/access-keys.ts";
import type { Bindings } from "../env.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { VOUCHED_FOR } from "../http/header-map.ts";
import { isAuthority } from "../http/target.ts";
import { addClientToChain } from "../plugin-api/helpers/messages.ts";
import { serverPortOf } from "../routing/variables.ts";
import { LOOP_DETECTED } from "../upstream/retry.ts";
import type { Arrival } from "./arrival.ts";
import { RequestHeaders } from "./request-headers.ts";

type Head = Pick<Arrival, "headers" | "target" | "clientAddress">;

/** Counts passes through a gateway. A few are allowed, as a route may call another; Cloudflare stops at 16. */
export const HOPS_HEADER = "x-pulsegate-hops";
const MOST_HOPS = 5;

/** What the gateway alone may say, and what makes some frameworks serve another path than the one that was judged. */
const GATEWAY_OWNED =
  /^(?:x-(?:consumer-.*|credential-identifier|real-ip|forwarded(?:-proto|-host|-port)?|(?:original|rewrite)-url)|forwarded|expect)$/;

/** Where libraries look for the client's address. Cloudflare passes on what a client puts there. */
const NAMES_CLIENT =
  /^(?:(?:true-|x-|x-cluster-|fastly-|fly-|proxy-|wl-proxy-)?client-ip|(?:x-original-)?forwarded-for|x-(?:originating-ip|remote-ip|remote-addr|appengine-user-ip|envoy-external-address))$/;

const NEEDS_CARE = new RegExp(`${GATEWAY_OWNED.source}|${NAMES_CLIENT.source}`);

/** The headers without what a client must not be able to claim. No route or plugin sees any others. */
export function admitHeaders({ headers: sent, clientAddress }: Arrival): RequestHeaders {
  const namingClient: string[] = [];
  const headers = new RequestHeaders(sent, (name, plain) => {
    // Cloudflare's edge overwrites its own headers, but only as it spells them.
    if (name !== plain) return NEEDS_CARE.test(plain) || VOUCHED_FOR.test(plain);
    if (!NEEDS_CARE.test(name)) return false;
    if (NAMES_CLIENT.test(name)) namingClient.push(name);
    return true;
  });
  if (clientAddress !== undefined) for (const name of namingClient) headers.set(name, clientAddress);
  return headers;
}

/** Puts another address in each header that holds the client's alone. X-Forwarded-For is a chain, and stays as it is. */
export function renameClient(headers: RequestHeaders, address: string): void {
  for (const name of [...headers.names()]) if (NAMES_CLIENT.test(name)) headers.set(name, address);
  headers.set("x-real-ip", address);
}

/** The Host header picks the route, and can pick the place that a binding connects to. */
export function checkHost(host: string | null): void {
  if (host !== null && !isAuthority(host)) throw new GatewayError(400, "the Host header is not a host name or address");
}

/** Makes Host the one that routes match, and removes any gateway key. Gives the role that the key grants. */
export function settleHostAndKey({ headers, target }: Head, env: Bindings): Role | undefined {
  const sentHost = headers.get("host");
  checkHost(target.authority);
  if (sentHost !== target.authority) {
    checkHost(sentHost);
    headers.set("host", target.authority);
  }
  const key = headers.get("x-api-key");
  if (key === null || !holdsGatewayKey(key, env)) return undefined;
  headers.delete("x-api-key");
  return roleOf(key, env);
}

/** Set before the plugins run, so that proxy-rewrite can change or remove them. */
export function addForwardingHeaders({ headers, clientAddress, target }: Head): void {
  const hops = Math.max(0, Number.parseInt(headers.get(HOPS_HEADER) ?? "0", 10) || 0);
  if (hops >= MOST_HOPS) throw new GatewayError(LOOP_DETECTED, "the route loops back to the gateway");
  headers.set(HOPS_HEADER, String(hops + 1));
  if (clientAddress !== undefined) {
    headers.set("x-real-ip", clientAddress);
    addClientToChain(headers, clientAddress);
  }
  headers.set("x-forwarded-proto", target.scheme);
  headers.set("x-forwarded-host", target.authority);
  headers.set("x-forwarded-port", serverPortOf(target));
}
