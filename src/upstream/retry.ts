import type { Upstream } from "../config/schemas/upstream.ts";
import type { Rules } from "../health/verdict/rules.ts";

/** Keeps a request well inside the free plan's 50 subrequests. */
const MOST_ATTEMPTS = 20;
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "PUT", "DELETE", "PURGE"]);
export const LOOP_DETECTED = 508;

export interface RetryPolicy {
  attempts: number;
  /** Milliseconds from the first attempt, after which no retry begins. */
  budget: number;
  statuses: readonly number[];
  anyMethod: boolean;
  window: Rules["window"];
}

/** How an attempt ended: with a status, or with none. */
export type AttemptEnd = { status: number } | { unsent: boolean };

export function retryPolicyOf(upstream: Upstream, nodeCount: number, window: Rules["window"]): RetryPolicy {
  return {
    attempts: Math.min(1 + (upstream.retries ?? Math.max(0, nodeCount - 1)), MOST_ATTEMPTS),
    budget: upstream.retry_timeout ? upstream.retry_timeout * 1000 : Number.POSITIVE_INFINITY,
    statuses: upstream.retry_on?.http_statuses ?? [],
    anyMethod: upstream.retry_on?.non_idempotent ?? false,
    window,
  };
}

/** Whether an attempt that ended this way may be repeated, leaving aside attempts, time and the body. */
export function isRetryable(policy: RetryPolicy, method: string, end: AttemptEnd): boolean {
  const status = "status" in end ? end.status : undefined;
  // Retrying a loop would multiply it at every turn.
  if (status === LOOP_DETECTED) return false;
  if (policy.window && (status === undefined || status >= 500)) return policy.window.retry;
  if (status !== undefined && !policy.statuses.includes(status)) return false;
  return policy.anyMethod || IDEMPOTENT.has(method) || ("unsent" in end && end.unsent);
}
