import { nodesOf, type UpstreamNode } from "../../config/nodes.ts";
import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { activeSchema } from "../../config/schemas/active-checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Bindings } from "../../env.ts";
import { runProbe } from "../../health/checker/probe.ts";
import type { ProbeResult } from "../../health/probe-contract.ts";
import { isAddress, isPrivateHost } from "../../support/addresses.ts";
import { mapPooled } from "../../support/waiting.ts";
import { type Finding, note, ok, problem } from "./finding.ts";

/** The free plan allows a request 50 subrequests, and a function's probe can need a token first. */
const NODES_PER_CALL = 12;
const LONGEST_WAIT = 10;
const PLAIN_WAIT = 5;

function adviceOn({ outcome, detail }: ProbeResult, node: UpstreamNode, { binding }: Upstream): string {
  if (detail.startsWith("not sent"))
    return "Mend the secret or binding named above, or look for probe_failed in the Worker's log.";
  if (outcome === "http_failure" || outcome === undefined)
    return "Check that the node is well, and that the type, http_path and http_statuses of checks.active suit it.";
  if (binding !== undefined) return `Check that the service or tunnel behind the binding ${binding} is up.`;
  const check =
    "Check that the node is running, that its name, port and scheme are right, and that its firewall admits Cloudflare.";
  if (isPrivateHost(node.host))
    return `${check} A deployed Worker reaches a private address only through a VPC binding.`;
  return node.function || !isAddress(node.host)
    ? check
    : `${check} An address of Cloudflare's own cannot be used; give a DNS name.`;
}

async function reach(
  node: UpstreamNode,
  { name, azureMetadata }: CheckerSettings,
  upstream: Upstream,
  env: Bindings,
): Promise<Finding> {
  const subject = `${name}: ${node.id}`;
  const own = upstream.checks?.active;
  if (node.function && !own)
    return note(
      `${subject} was not called, since that would run the function.`,
      "Give the upstream checks.active, with a path that is safe to call.",
    );
  const probe = activeSchema.parse(own ?? { type: upstream.scheme, http_method: "HEAD", timeout: PLAIN_WAIT });
  const active = { ...probe, timeout: Math.min(probe.timeout, LONGEST_WAIT) };
  const result = await runProbe(
    { checker: name, node, active, upstream, azureMetadata },
    env,
    new AbortController().signal,
  );
  const hasAnswered = result.detail.startsWith("status");
  if (result.outcome === "success" || (hasAnswered && !own)) return ok(`${subject} is reached (${result.detail}).`);
  const fate = hasAnswered ? "is reached, but does not pass its probe" : "cannot be reached";
  return problem(`${subject} ${fate} (${result.detail}).`, adviceOn(result, node, upstream));
}

/** Asks some of an upstream's nodes once each, from here. The results count towards no verdict. */
export async function reachFindings(
  settings: CheckerSettings,
  from: number,
  env: Bindings,
): Promise<{ findings: Finding[]; next?: number }> {
  const upstream = settings.upstream as Upstream;
  const nodes = nodesOf(upstream);
  const next = from + NODES_PER_CALL;
  const findings = await mapPooled(nodes.slice(from, next), (node) => reach(node, settings, upstream, env));
  return { findings, next: next < nodes.length ? next : undefined };
}
