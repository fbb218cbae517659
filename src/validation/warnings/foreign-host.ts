import { nodesOf, type UpstreamNode } from "../../config/nodes.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { splitAuthority } from "../../http/target.ts";
import type { Remark } from "../../plugin-api/index.ts";
import { isAddress } from "../../support/addresses.ts";
import type { Path } from "../../support/json.ts";
import { ownAuthority } from "../../transport/choose.ts";

/** Any proxied name is as closed to sockets, but only these can be told from the name. */
const ON_CLOUDFLARE = /\.(?:(?:workers|pages|r2)\.dev|trycloudflare\.com)\.?$/;
/** https://github.com/cloudflare/workerd/issues/6903 */
const TLS_UNDER_ANOTHER_NAME =
  "TLS to an IP address, or under a name that is not the node's, is reported to fail once deployed; use the node's own DNS name or a binding";
/** Stands for the client's Host, which is never the node's own name. */
const CLIENTS_HOST = "";

const serversOf = (upstream: Upstream): UpstreamNode[] =>
  upstream.binding === undefined ? nodesOf(upstream).filter((node) => !node.function) : [];

const closedToSockets = ({ host }: UpstreamNode) =>
  `${host} is on Cloudflare, which a deployed Worker's sockets cannot reach`;

/** Why a call with this Host fails once deployed. Undefined for `authority` means the node's own. */
function objectTo(node: UpstreamNode, tls: boolean, authority: string | undefined): string | undefined {
  const own = ownAuthority({ host: node.host, port: node.port, tls });
  const sent = authority?.toLowerCase() ?? own;
  if (ON_CLOUDFLARE.test(node.host) && sent !== own && sent !== `${node.host}:${node.port}`)
    return `${closedToSockets(node)}, and another Host needs a socket; leave Host as the node's own and read X-Forwarded-Host, or use a binding`;
  const isRenamed = isAddress(node.host) || splitAuthority(sent).host !== node.host;
  return tls && isRenamed ? TLS_UNDER_ANOTHER_NAME : undefined;
}

function firstRemark(nodes: UpstreamNode[], path: Path, object: (node: UpstreamNode) => string | undefined): Remark[] {
  const message = nodes.map(object).find((objection) => objection !== undefined);
  return message ? [{ path, message }] : [];
}

const rewrittenHost = (upstream: Upstream) => (upstream.pass_host === "rewrite" ? upstream.upstream_host : undefined);

function trafficRemarks(upstream: Upstream): Remark[] {
  const tls = upstream.scheme === "https";
  const host = upstream.pass_host === "pass" ? CLIENTS_HOST : rewrittenHost(upstream);
  return firstRemark(serversOf(upstream), [tls ? "scheme" : "pass_host"], (node) => {
    const objection = objectTo(node, tls, host);
    return objection && host !== undefined && !isAddress(node.host)
      ? `${objection} (pass_host sets another Host)`
      : objection;
  });
}

function probeRemarks(upstream: Upstream): Remark[] {
  const active = upstream.checks?.active;
  if (!active) return [];
  const line = active.req_headers?.find((header) => /^host:/i.test(header));
  const host = active.host ?? line?.slice("host:".length).trim() ?? rewrittenHost(upstream);
  return firstRemark(serversOf(upstream), ["checks", "active", "type"], (node) => {
    if (active.type === "tcp")
      return ON_CLOUDFLARE.test(node.host) ? `${closedToSockets(node)}; probe it by http or https` : undefined;
    const objection = objectTo({ ...node, port: active.port ?? node.port }, active.type === "https", host);
    return objection && host !== undefined ? `${objection} (the probe has another Host)` : objection;
  });
}

/** Only a socket can carry a Host that is not the node's own, and deployed sockets cannot go everywhere. */
export const foreignHostRemarks = (upstream: Upstream): Remark[] => [
  ...trafficRemarks(upstream),
  ...probeRemarks(upstream),
];

/** The same for a Host that a plugin sets, which counts only where `pass_host` leaves it the choice. */
export function objectToPluginHost(upstream: Upstream, host: string): string | undefined {
  if ((upstream.pass_host ?? "pass") !== "pass") return undefined;
  // An IP address has had its warning, whatever the Host.
  const named = serversOf(upstream).filter((node) => !isAddress(node.host));
  return firstRemark(named, [], (node) => objectTo(node, upstream.scheme === "https", host))[0]?.message;
}
