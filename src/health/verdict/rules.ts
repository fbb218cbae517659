import { nodesOf, type UpstreamNode } from "../../config/nodes.ts";
import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import {
  type Checks,
  checksSchema,
  type PassiveChecks,
  type PassiveMode,
  passiveSchema,
  windowModeOf,
} from "../../config/schemas/checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { NodeReply } from "../../http/reply.ts";
import type { TransportError } from "../../transport/contract.ts";
import type { Counter, Failure, Outcome } from "./machine.ts";

/** An upstream's `checks` with every default and implication worked out. */
export interface Rules {
  checks: Checks;
  nodes: UpstreamNode[];
  /** The ids of the nodes that are functions. */
  functions: ReadonlySet<string>;
  /** The object says which node a `failover` fleet is on. */
  hasLeaders: boolean;
  /** Set when probes can run at all: a lone node is not probed unless `always`. */
  probing: ActiveChecks | undefined;
  mode: PassiveMode;
  passiveThresholds: Counter;
  /** Set when the window policy replaces the passive thresholds. */
  window: { maxFails: number; retry: boolean } | undefined;
  /** Milliseconds. */
  failTimeout: number;
}

export function thresholdsOf({ healthy, unhealthy }: ActiveChecks | PassiveChecks): Counter {
  return {
    success: healthy.successes,
    http_failure: unhealthy.http_failures,
    tcp_failure: unhealthy.tcp_failures,
    timeout_failure: unhealthy.timeouts,
  };
}

export function rulesOf(upstream: Upstream): Rules {
  const checks = checksSchema.parse(upstream.checks);
  const nodes = nodesOf(upstream);
  const passive = checks.passive ?? passiveSchema.parse({});
  const windowMode = windowModeOf(upstream.checks?.passive);
  const mode = windowMode ?? "shared-dict";
  const maxFails = mode === "round-robin" ? 1 : (passive.max_fails ?? 1);
  return {
    checks,
    nodes,
    functions: new Set(nodes.filter((node) => node.function).map(({ id }) => id)),
    hasLeaders: upstream.type === "failover" && mode !== "round-robin",
    probing: nodes.length > (checks.active?.always ? 0 : 1) ? checks.active : undefined,
    mode,
    passiveThresholds: thresholdsOf(passive),
    window: windowMode ? { maxFails, retry: passive.retry ?? false } : undefined,
    failTimeout: passive.fail_timeout * 1000,
  };
}

/**
 * Undefined for a status in neither list; one in both is a success. With no `passive` block statuses go unjudged, as
 * in APISIX: any reply shows that the node can be reached, which is all that traffic is then asked about.
 */
export function judgeTraffic({ status, failed }: NodeReply, { window, checks }: Rules): Outcome | undefined {
  if (window) return status >= 500 ? "http_failure" : "success";
  if (!checks.passive) return "success";
  if (failed) return "http_failure";
  if (checks.passive.healthy.http_statuses.includes(status)) return "success";
  return checks.passive.unhealthy.http_statuses.includes(status) ? "http_failure" : undefined;
}

/** What a function's platform answers when it cannot run the function, or will not for the gateway's credentials. */
const REFUSALS: Record<number, Refusal> = { 401: "authority", 403: "authority", 502: "endpoint", 504: "endpoint" };

/** The trait that requests would share if the function had given this answer itself. */
export type Refusal = "authority" | "endpoint";

export function refusalOf(reply: NodeReply, node: string, rules: Rules): Refusal | undefined {
  const { passive, outliers } = rules.checks;
  const refusal = REFUSALS[reply.status];
  if (!refusal || !rules.functions.has(node) || !(passive || outliers)) return undefined;
  const isListed =
    judgeTraffic(reply, rules) === "http_failure" || passive?.healthy.http_statuses.includes(reply.status);
  return isListed ? undefined : refusal;
}

export function judgeError({ kind }: TransportError): Failure {
  return kind === "timeout" ? "timeout_failure" : kind === "malformed" ? "http_failure" : "tcp_failure";
}
