import { holdsGatewayKey } from "../config/access-keys.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { serverPortOf } from "../routing/variables.ts";
import { LOOP_DETECTED } from "../upstream/retry.ts";
import type { RequestContext } from "./context.ts";

/** Counts passes through a gateway. A few are allowed, as a route may call another; Cloudflare stops at 16. */
export const HOPS_HEADER = "x-pulsegate-hops";
const MOST_HOPS = 5;

/** Many servers read `_` in a header's name as `-`, so both spellings are the gateway's to set. */
const GATEWAY_OWNED =
  /^(?:x[-_](?:consumer[-_]|credential[-_]identifier$|real[-_]ip$|forwarded(?:[-_](?:proto|host|port)|_for)$)|x_forwarded-for$|forwarded$|expect$)/;

/** Cloudflare's edge overwrites its own headers, but only as it spells them. */
const MISSPELT_EDGE_HEADER = /^(?:cf(?:-.*)?_|true(?:_client[-_]|-client_)ip$)/;
const UNTRUSTED = new RegExp(`${GATEWAY_OWNED.source}|${MISSPELT_EDGE_HEADER.source}`);

/** Removes what a client must not be able to claim, and any gateway key, before a route or plugin sees it. */
export function removeUntrustedHeaders({ headers, env, target }: RequestContext): void {
  headers.deleteMatching(UNTRUSTED);
  headers.set("host", target.authority);
  const key = headers.get("x-api-key");
  if (key !== null && holdsGatewayKey(key, env)) headers.delete("x-api-key");
}

/** Set before the plugins run, so that proxy-rewrite can change or remove them. */
export function addForwardingHeaders({ headers, clientAddress, target }: RequestContext): void {
  const hops = Math.max(0, Number.parseInt(headers.get(HOPS_HEADER) ?? "0", 10) || 0);
  if (hops >= MOST_HOPS) throw new GatewayError(LOOP_DETECTED, "the route loops back to the gateway");
  headers.set(HOPS_HEADER, String(hops + 1));
  if (clientAddress !== undefined) {
    headers.set("x-real-ip", clientAddress);
    // Cloudflare's edge may have added the client already.
    const chain = headers.get("x-forwarded-for");
    if (chain?.slice(chain.lastIndexOf(",") + 1).trim() !== clientAddress)
      headers.append("x-forwarded-for", clientAddress);
  }
  headers.set("x-forwarded-proto", target.scheme);
  headers.set("x-forwarded-host", target.authority);
  headers.set("x-forwarded-port", serverPortOf(target));
}
