import type { SeriesRows } from "../counting/series.ts";
import type { Figures } from "../counting/step.ts";
import type { Counts } from "../counting/tally.ts";

/** Counts with a name, so that they can be sent again after a call that may or may not have arrived. */
export interface Batch extends Counts {
  id: string;
  /** Unix seconds. */
  sealedAt: number;
}

export interface TrafficQuery {
  range: "hour" | "day";
  /** Unix seconds. */
  since?: number | undefined;
  route?: string | undefined;
  upstream?: string | undefined;
  node?: string | undefined;
  /** How many of the busiest routes, and of the busiest nodes, have their points. */
  limit: number;
}

export interface Point extends Figures {
  /** Unix seconds, at the start of the step. */
  time: number;
}

export interface Traffic extends Figures {
  /** Steps without traffic are left out. */
  points?: Point[];
}

/** The reply of `GET /v1/traffic`. Times are in seconds. */
export interface TrafficReport {
  step: number;
  from: number;
  /** The end of the step that is under way. */
  to: number;
  total: Traffic & { points: Point[] };
  /** Busiest first. The route is null for requests that matched none. */
  routes: (Traffic & { route: string | null })[];
  nodes: (Traffic & { upstream: string; node: string })[];
}

export interface Metrics {
  series: SeriesRows;
  requests: number;
}

export interface TotalsApi {
  addCounts(batch: Batch): Promise<void>;
  traffic(query: TrafficQuery): Promise<TrafficReport>;
  metrics(): Promise<Metrics>;
}
