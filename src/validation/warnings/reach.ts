import { nodesOf, type UpstreamNode } from "../../config/nodes.ts";
import type { Draft } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Bindings } from "../../env.ts";
import { splitAuthority, withoutBrackets } from "../../http/target.ts";
import { isAddress, isPrivateHost } from "../../support/addresses.ts";
import { forEachString, type Path } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

/** https://github.com/cloudflare/workerd/issues/6903 */
const TLS_UNDER_ANOTHER_NAME =
  "TLS to an IP address, or under a name that is not the node's, is reported to fail once deployed; use the node's own DNS name or a binding";
const FETCHED_URI = /\.(?:function|token)_uri$|^(?:notify|forward-auth)\.uri$/;

export function upstreamWarnings(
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

export function unreachableUris({ value }: Draft): string[] {
  const warnings: string[] = [];
  forEachString(value, (text, path) => {
    const isFetched = FETCHED_URI.test(path.slice(-2).join("."));
    const host = isFetched ? withoutBrackets(URL.parse(text)?.hostname ?? "") : undefined;
    if (host && (isAddress(host) || isPrivateHost(host)))
      warnings.push(warningAt(path, `a deployed Worker cannot fetch ${host}; use a public DNS name`));
  });
  return warnings;
}
