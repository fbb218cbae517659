import type { HeaderMap } from "../http/header-map.ts";
import { type RequestTarget, splitAuthority } from "../http/target.ts";

const URL_HEADERS = ["location", "content-location"];
/** The scheme, if any, and the authority, where a browser would end it. */
const ORIGIN = /^(?:https?:)?\/\/([^/\\?#]*)/i;
const COOKIE_DOMAIN = /;\s*domain\s*=\s*\.?([^;]*)/gi;
const FIT_FOR_DOMAIN = /^[\w.-]+$/;
/** These are one site to a node that writes its URLs with the scheme of X-Forwarded-Proto. */
const DEFAULT_PORTS = ["", "80", "443"];

function siteOf(authority: string): { host: string; port: string } {
  const { host, port = "" } = splitAuthority(authority.trim().toLowerCase());
  return { host: host.replace(/\.$/, ""), port: DEFAULT_PORTS.includes(port) ? "" : port };
}

/**
 * Puts the client's host where a reply names the node. `authorities` are the node's own and the Host that it was
 * sent, which a server may mix: nginx writes the name that it was sent and the port that it listens on.
 */
export function rewriteLocation(headers: HeaderMap, authorities: readonly string[], client: RequestTarget): void {
  const sites = authorities.map(siteOf);
  const clientSite = siteOf(client.authority);
  const isNodesName = (host: string) => sites.some((site) => site.host === host);

  const replaceOrigin = (origin: string, authority: string) => {
    const { host, port } = siteOf(authority);
    // A redirect to HTTPS on the client's own host must stand, or it would loop.
    if (host === clientSite.host && port === clientSite.port) return origin;
    const isNode = isNodesName(host) && sites.some((site) => site.port === port);
    return isNode ? `${client.scheme}://${client.authority}` : origin;
  };
  for (const name of URL_HEADERS) {
    const url = headers.get(name);
    if (url !== null) headers.set(name, url.replace(ORIGIN, replaceOrigin));
  }

  const replaceDomain = (attribute: string, domain: string) => {
    const { host } = siteOf(domain);
    if (host === clientSite.host || !isNodesName(host)) return attribute;
    // With no Domain, a cookie belongs to the host that the client asked.
    return FIT_FOR_DOMAIN.test(clientSite.host) ? `; Domain=${clientSite.host}` : "";
  };
  const cookies = headers.getAll("set-cookie");
  if (cookies.length > 0) headers.delete("set-cookie");
  for (const cookie of cookies) headers.append("set-cookie", cookie.replace(COOKIE_DOMAIN, replaceDomain));
}
