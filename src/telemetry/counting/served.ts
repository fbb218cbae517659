/** One call of a node or function. */
export interface Call {
  /** Undefined for a function that a route's plugin called. */
  readonly upstream: string | undefined;
  readonly node: string;
  readonly host: string;
  readonly status: number;
  readonly isHedge: boolean;
  readonly startedAt: number;
  readonly endedAt: number;
}

/** What counting reads of a request whose response is going out. */
export interface Served {
  readonly routeId: string | undefined;
  readonly status: number | undefined;
  readonly startedAt: number;
  readonly attempts: readonly Call[];
}

/** Hedged attempts overlap, so their times cannot be added. */
export function upstreamTimeOf(attempts: readonly Pick<Call, "startedAt" | "endedAt">[]): number {
  if (attempts.length === 0) return 0;
  return Math.max(...attempts.map(({ endedAt }) => endedAt)) - Math.min(...attempts.map(({ startedAt }) => startedAt));
}
