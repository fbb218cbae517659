// The bounds of docs/health-checks.md and docs/pulse.md, in milliseconds.

/** For the network, there and back. */
const MARGIN = 250;

/** From a verdict until every isolate acts on it, where each has a request at least every `requestGap`. */
export const spreadBound = (isolates: number, requestGap: number) =>
  (isolates > 50 ? 2000 + 2 * MARGIN : 1000 + MARGIN) + requestGap;

/** From a node's death to the verdict. */
export function detectionBound({ timeout, healthy, unhealthy }, condition: string): number {
  const seconds =
    condition === "hung"
      ? healthy.interval + (unhealthy.timeouts - 1) * Math.max(healthy.interval, timeout) + timeout
      : healthy.interval * (condition === "refusing" ? unhealthy.tcp_failures : unhealthy.http_failures);
  return seconds * 1000 + MARGIN;
}

/** From a node's mending to the verdict. */
export function recoveryBound({ timeout, healthy, unhealthy }, condition: string): number {
  return (healthy.successes * unhealthy.interval + (condition === "hung" ? timeout : 0)) * 1000 + MARGIN;
}
