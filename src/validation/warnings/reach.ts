import { nodesOf } from "../../config/nodes.ts";
import type { Draft } from "../../config/records.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Bindings } from "../../env.ts";
import { withoutBrackets } from "../../http/target.ts";
import { isAddress, isPrivateHost } from "../../support/addresses.ts";
import { forEachString, type JsonObject, type Path } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

const FETCHED_URI = /\.(?:function|token|sts)_uri$|^openwhisk\.api_host$|^opa\.host$|^(?:notify|forward-auth)\.uri$/;
const LOG_RECEIVER = /^(?:http-logger\.uri|endpoint\.uri|endpoint_addrs\.\d+|.*\.(?:endpoint_addr|entries_uri))$/;

export function upstreamWarnings(upstream: Upstream, path: Path, env: Bindings | undefined): string[] {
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

/** The URIs that the gateway itself calls: functions, token services, webhooks, forward-auth, opa and log receivers. */
export function calledUris(value: JsonObject): { path: Path; url: URL }[] {
  const found: { path: Path; url: URL }[] = [];
  forEachString(value, (text, path) => {
    const field = path.slice(-2).join(".");
    const url = (FETCHED_URI.test(field) || LOG_RECEIVER.test(field)) && URL.parse(text);
    if (url) found.push({ path, url });
  });
  return found;
}

export function unreachableUris({ value }: Draft): string[] {
  return calledUris(value).flatMap(({ path, url }) => {
    const host = withoutBrackets(url.hostname);
    const isUnreachable = isAddress(host) || isPrivateHost(host);
    return isUnreachable ? [warningAt(path, `a deployed Worker cannot fetch ${host}; use a public DNS name`)] : [];
  });
}
