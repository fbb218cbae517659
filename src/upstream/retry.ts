import type { Upstream } from "../config/schemas/upstream.ts";
import type { Rules } from "../health/verdict/rules.ts";
import type { NodeReply } from "../http/reply.ts";
import { TransportError } from "../transport/contract.ts";

/** Keeps a request well inside the free plan's 50 subrequests. */
export const MOST_ATTEMPTS = 20;
const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "PUT", "DELETE", "PURGE"]);
const TOO_MANY_REQUESTS = 429;
export const LOOP_DETECTED = 508;

export const isIdempotent = (method: string): boolean => IDEMPOTENT.has(method);

export interface RetryPolicy {
  attempts: number;
  /** Milliseconds from the first attempt, after which no retry begins. */
  timeLimit: number;
  statuses: readonly number[];
  anyMethod: boolean;
  /** The window policy's `retry`: any failure or status from 500 up is retried, whatever the method. */
  anyFailure: boolean;
  /** Statuses that the upstream's settings name as failures, whether or not they are retried. */
  failures: readonly number[];
}

export function retryPolicyOf(upstream: Upstream, nodeCount: number, rules: Rules | undefined): RetryPolicy {
  const statuses = upstream.retry_on?.http_statuses ?? [];
  const anyMethod = upstream.retry_on?.non_idempotent ?? false;
  // The window policy makes no retries of its own accord, but does not overrule those that the upstream asks for.
  const isOff = rules?.window?.retry === false && statuses.length === 0 && !anyMethod;
  return {
    attempts: Math.min(1 + (upstream.retries ?? (isOff ? 0 : Math.max(0, nodeCount - 1))), MOST_ATTEMPTS),
    timeLimit: upstream.retry_timeout ? upstream.retry_timeout * 1000 : Number.POSITIVE_INFINITY,
    statuses,
    anyMethod,
    anyFailure: rules?.window?.retry ?? false,
    failures: [TOO_MANY_REQUESTS, ...statuses, ...(rules?.checks.passive?.unhealthy.http_statuses ?? [])],
  };
}

/** Whether the client would be better served by another node's reply. */
export function isFailure(policy: RetryPolicy, result: NodeReply | TransportError): boolean {
  if (result instanceof TransportError) return true;
  return result.status >= 500 || result.failed === true || policy.failures.includes(result.status);
}

/** Whether an attempt that ended this way may be repeated, leaving aside attempts, time, the budget and the body. */
export function isRetryable(policy: RetryPolicy, method: string, result: NodeReply | TransportError): boolean {
  const mayRepeat = policy.anyMethod || isIdempotent(method);
  if (result instanceof TransportError) return policy.anyFailure || mayRepeat || result.unsent;
  // Retrying a loop would multiply it at every turn.
  if (result.status === LOOP_DETECTED) return false;
  return (policy.anyFailure && result.status >= 500) || (mayRepeat && policy.statuses.includes(result.status));
}
