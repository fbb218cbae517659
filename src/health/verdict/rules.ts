import { nodesOf, type UpstreamNode } from "../../config/nodes.ts";
import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import { type Checks, checksSchema, type PassiveChecks, passiveSchema } from "../../config/schemas/checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import type { NodeReply } from "../../http/reply.ts";
import type { TransportError } from "../../transport/contract.ts";
import type { Counter, Failure, Outcome } from "./machine.ts";

export type PassiveMode = NonNullable<PassiveChecks["mode"]>;

/** An upstream's `checks` with every default and implication worked out. */
export interface Rules {
  checks: Checks;
  nodes: UpstreamNode[];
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
  const mode = passive.mode ?? "shared-dict";
  const usesWindow = passive.mode !== undefined || passive.max_fails !== undefined;
  const maxFails = mode === "round-robin" ? 1 : (passive.max_fails ?? 1);
  return {
    checks,
    nodes,
    probing: nodes.length > (checks.active?.always ? 0 : 1) ? checks.active : undefined,
    mode,
    passiveThresholds: thresholdsOf(passive),
    window: usesWindow ? { maxFails, retry: passive.retry ?? false } : undefined,
    failTimeout: passive.fail_timeout * 1000,
  };
}

/** Undefined for a status in neither list; one in both is a success. */
export function judgeByStatus(
  reply: NodeReply,
  { healthy, unhealthy }: ActiveChecks | PassiveChecks,
): Outcome | undefined {
  if (reply.failed) return "http_failure";
  if (healthy.http_statuses.includes(reply.status)) return "success";
  return unhealthy.http_statuses.includes(reply.status) ? "http_failure" : undefined;
}

/** With no `passive` block statuses go unjudged, as in APISIX, though transport failures still count. */
export function judgeTraffic(reply: NodeReply, { window, checks }: Rules): Outcome | undefined {
  if (window) return reply.status >= 500 ? "http_failure" : "success";
  return checks.passive && judgeByStatus(reply, checks.passive);
}

export function judgeError({ kind }: TransportError): Failure {
  return kind === "timeout" ? "timeout_failure" : kind === "malformed" ? "http_failure" : "tcp_failure";
}
