import { nodesOf, type UpstreamNode } from "../config/nodes.ts";
import { upstreamsOwnedBy } from "../config/owned-upstreams.ts";
import type { Draft } from "../config/records.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { Bindings } from "../env.ts";
import { splitAuthority, withoutBrackets } from "../http/target.ts";
import { isReserved } from "../pipeline/reserved.ts";
import { isAddress, isPrivateHost } from "../support/addresses.ts";
import { forEachString, isObject, type Path } from "../support/json.ts";

export const warningAt = (path: Path, message: string): string =>
  path.length > 0 ? `${path.join(".")}: ${message}` : message;

/** https://github.com/cloudflare/workerd/issues/6903 */
const TLS_UNDER_ANOTHER_NAME =
  "TLS to an IP address, or under a name that is not the node's, is reported to fail once deployed; use the node's own DNS name or a binding";
const FETCHED_URI = /\.(?:function|token)_uri$|^(?:notify|forward-auth)\.uri$/;
const USERS_OWN_KEYS = /^(?:labels|metadata|\w*headers|_meta)$/;

function explainUnhonoured(field: string, value: unknown): string | undefined {
  if (["ssl_verify", "https_verify_certificate", "verify"].includes(field)) {
    return value === false ? "has no effect: Workers always verify certificates" : undefined;
  }
  if (field.startsWith("keepalive")) return "has no effect: Cloudflare manages connections";
  if (
    field.startsWith("redis_") ||
    field === "sync_interval" ||
    (field === "policy" && typeof value === "string" && value.startsWith("redis"))
  ) {
    return "has no effect: limits are counted in a Durable Object, exactly and for the whole fleet";
  }
  return undefined;
}

function unhonouredSettings(value: unknown, path: Path): string[] {
  if (Array.isArray(value)) return value.flatMap((item, index) => unhonouredSettings(item, [...path, index]));
  return Object.entries(isObject(value) ? value : {}).flatMap(([field, item]) => {
    const explanation = explainUnhonoured(field, item);
    if (explanation) return [warningAt([...path, field], explanation)];
    return USERS_OWN_KEYS.test(field) ? [] : unhonouredSettings(item, [...path, field]);
  });
}

function upstreamWarnings(
  upstream: Upstream,
  path: Path,
  allowsWebSocket: boolean,
  env: Bindings | undefined,
): string[] {
  const warnings: string[] = [];
  const warn = (field: string, message: string) => warnings.push(warningAt([...path, field], message));
  const servers = nodesOf(upstream).filter((node) => !node.function);
  const active = upstream.checks?.active;
  if (upstream.binding === undefined) {
    const hidden = servers.filter((node) => isPrivateHost(node.host)).map((node) => node.id);
    if (hidden.length > 0)
      warn(
        "nodes",
        `a deployed Worker cannot reach private addresses (${hidden.slice(0, 3).join(", ")}); name a Workers VPC binding in "binding"`,
      );
    const usesSockets = servers.some((node) => isAddress(node.host) || (upstream.pass_host ?? "node") !== "node");
    if (usesSockets && upstream.scheme === "https") warn("scheme", TLS_UNDER_ANOTHER_NAME);
    const probeName = active?.host ?? (upstream.pass_host === "rewrite" ? upstream.upstream_host : undefined);
    const isRenamed = ({ host }: UpstreamNode) =>
      isAddress(host) || (probeName !== undefined && splitAuthority(probeName).host.toLowerCase() !== host);
    if (active?.type === "https" && servers.some(isRenamed)) warn("checks.active.type", TLS_UNDER_ANOTHER_NAME);
    if (allowsWebSocket && usesSockets) {
      warn("nodes", "WebSockets pass only to a node that is addressed under its own DNS name, or through a binding");
    }
  } else if (env && env[upstream.binding] === undefined)
    warn("binding", `the Worker has no binding named ${upstream.binding}`);

  if (
    active &&
    upstream.scheme === "https" &&
    (active.type ?? "http") === "http" &&
    active.port === undefined &&
    servers.length > 0
  ) {
    warn("checks.active.type", 'probes are plain HTTP although the scheme is https; set it to "https"');
  }
  return warnings;
}

function unreachableUris({ value }: Draft): string[] {
  const warnings: string[] = [];
  forEachString(value, (text, path) => {
    const isFetched = FETCHED_URI.test(path.slice(-2).join("."));
    const host = isFetched ? withoutBrackets(URL.parse(text)?.hostname ?? "") : undefined;
    if (host && (isAddress(host) || isPrivateHost(host)))
      warnings.push(warningAt(path, `a deployed Worker cannot fetch ${host}; use a public DNS name`));
  });
  return warnings;
}

function shadowedPaths({ kind, value }: Draft): string[] {
  const uris = (kind === "routes" ? [value.uri ?? value.uris].flat() : []) as string[];
  return uris
    .filter(isReserved)
    .map((uri) => warningAt([value.uri ? "uri" : "uris"], `${uri} is reserved for the gateway and reaches no route`));
}

/** Settings that are stored but that the platform cannot honour. With no `env`, bindings go unchecked. */
export function platformWarnings(draft: Draft, env: Bindings | undefined): string[] {
  const allowsWebSocket = draft.value.enable_websocket === true;
  return [
    ...shadowedPaths(draft),
    ...unreachableUris(draft),
    ...unhonouredSettings(draft.value, []),
    ...upstreamsOwnedBy(draft).flatMap(({ upstream, path }) => upstreamWarnings(upstream, path, allowsWebSocket, env)),
  ];
}
