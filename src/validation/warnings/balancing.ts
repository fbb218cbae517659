import { nodesOf } from "../../config/nodes.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { rulesOf } from "../../health/verdict/rules.ts";
import type { Remark } from "../../plugin-api/index.ts";
import { LOOP_DETECTED, retryPolicyOf } from "../../upstream/retry.ts";
import { tiersOf } from "../../upstream/tiers.ts";

/** A remark on the field at the dotted `path`, if `applies`. */
const remarkIf = (applies: unknown, path: string, message: string): Remark[] =>
  applies ? [{ path: path.split("."), message }] : [];

function whyNoRetries(upstream: Upstream, nodeCount: number): string | undefined {
  if (upstream.retries === 0) return "retries is 0";
  if (upstream.retries !== undefined || nodeCount === 0) return undefined;
  if (nodeCount === 1) return "a lone node is tried again only when retries is set";
  const { attempts } = retryPolicyOf(upstream, nodeCount, upstream.checks && rulesOf(upstream));
  return attempts > 1 ? undefined : "the window policy makes no retries; set retries or checks.passive.retry";
}

function retryRemarks(upstream: Upstream): Remark[] {
  const reason = whyNoRetries(upstream, nodesOf(upstream).length);
  const settings = {
    retry_on: upstream.retry_on,
    retry_timeout: upstream.retry_timeout,
    retry_budget: !upstream.hedge && upstream.retry_budget,
    "checks.passive.retry": upstream.retries === 0 && upstream.checks?.passive?.retry,
  };
  return [
    ...Object.entries(settings).flatMap(([path, isSet]) => remarkIf(reason && isSet, path, `has no effect: ${reason}`)),
    ...remarkIf(
      upstream.retry_on?.http_statuses?.includes(LOOP_DETECTED),
      "retry_on.http_statuses",
      `${LOOP_DETECTED} is never retried, since that would multiply a loop`,
    ),
  ];
}

function hedgeRemarks({ hedge, timeout, ...upstream }: Upstream): Remark[] {
  if (!hedge) return [];
  const tiers = tiersOf(nodesOf(upstream), []).filter(({ isSpare }) => !isSpare);
  return [
    ...remarkIf(
      tiers.flatMap(({ nodes }) => nodes).length === 1,
      "hedge",
      "has no effect: a hedge needs a second node with a weight above 0",
    ),
    ...remarkIf(
      timeout && hedge.delay >= timeout.read,
      "hedge.delay",
      "is not below timeout.read, so a slow node times out before it is hedged; the delay is in seconds",
    ),
  ];
}

function warmUpRemarks({ warm_up_conf: settings }: Upstream): Remark[] {
  return [
    ...remarkIf(
      settings?.startup_grace_period_seconds,
      "warm_up_conf.startup_grace_period_seconds",
      "has no effect: isolates start all the time, and that never starts a node's ramp",
    ),
    ...remarkIf(
      settings?.min_weight_percent === 100,
      "warm_up_conf.min_weight_percent",
      "is 100, so a node has its full weight at once",
    ),
    ...remarkIf(
      settings?.slow_start_time_seconds === 1,
      "warm_up_conf.slow_start_time_seconds",
      "is 1, so a node has its full weight at once",
    ),
  ];
}

/** Settings for retries, hedges and slow start that can never take effect. */
export const balancingRemarks = (upstream: Upstream): Remark[] =>
  [retryRemarks, hedgeRemarks, warmUpRemarks].flatMap((review) => review(upstream));
