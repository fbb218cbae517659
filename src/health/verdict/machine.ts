/** APISIX's four-state counter machine. */

export type Status = "healthy" | "mostly_healthy" | "mostly_unhealthy" | "unhealthy";
export type Failure = "http_failure" | "tcp_failure" | "timeout_failure";
export type Outcome = "success" | Failure;

/** Also the shape of a set of thresholds, where 0 discards that kind of report. */
export type Counter = Record<Outcome, number>;

export interface Tally {
  status: Status;
  counter: Counter;
}

export const NO_COUNTS: Counter = { success: 0, http_failure: 0, tcp_failure: 0, timeout_failure: 0 };

export const isUp = (status: Status): boolean => status === "healthy" || status === "mostly_healthy";

/** Gives the same object back when the outcome does not count. */
export function count(tally: Tally, outcome: Outcome, thresholds: Counter): Tally {
  const isSuccess = outcome === "success";
  const settled = isSuccess ? "healthy" : "unhealthy";
  if (thresholds[outcome] === 0 || tally.status === settled) return tally;

  const total = tally.counter[outcome] + 1;
  const counter = isSuccess ? { ...NO_COUNTS, success: total } : { ...tally.counter, success: 0, [outcome]: total };
  if (total >= thresholds[outcome]) return { status: settled, counter };
  return { status: isUp(tally.status) ? "mostly_healthy" : "mostly_unhealthy", counter };
}
