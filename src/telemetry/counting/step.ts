import { bucketOf, quantile } from "./histogram.ts";
import type { Call, Served } from "./served.ts";
import { addAt, type Bound, OVERFLOW, type Row, type Rows, Sums } from "./sums.ts";

/** Seconds. */
export const STEP = 10;

export const stepOf = (seconds: number, length = STEP): number => Math.floor(seconds / length) * length;

// The places in a route's or a node's row. They and the buckets are stored, so they cannot change within a format.
const [REQUESTS, ERRORS, CLIENT_ERRORS, RETRIES, HEDGES, BUCKETS] = [0, 1, 2, 3, 4, 5];

/** Milliseconds. Each is about a quarter above the last, which bounds the error of a percentile. */
const LATENCY_BOUNDS = [
  ...[0, 1, 2, 3, 4, 5, 6, 8],
  ...[1, 10, 100, 1000].flatMap((scale) => [10, 13, 16, 20, 25, 32, 40, 50, 63, 80].map((bound) => bound * scale)),
];

/** The status of a request whose client left, and of an attempt that another overtook. */
const CANCELLED = 499;
/** A function's id is its URL, which can be of any length. */
const LONGEST_NODE = 256;

export const NO_ROUTE = "";

/** An upstream's name has no space. */
const nodeKey = (upstream: string, node: string) => `${upstream} ${node.slice(0, LONGEST_NODE)}`;

export function nodeOfKey(key: string): { upstream: string; node: string } {
  const space = key.indexOf(" ");
  return { upstream: key.slice(0, space), node: key.slice(space + 1) };
}

export const BOUNDS: Record<keyof StepRows, Bound> = {
  routes: { capacity: 1000, overflowOf: () => OVERFLOW },
  nodes: { capacity: 1000, overflowOf: () => nodeKey(OVERFLOW, OVERFLOW) },
};

export function hasOverflow(rows: Rows, side: keyof StepRows): boolean {
  const overflow = BOUNDS[side].overflowOf("");
  return rows.some(([key]) => key === overflow);
}

function countIn(row: Row, status: number, latency: number): void {
  addAt(row, BUCKETS + bucketOf(LATENCY_BOUNDS, latency), 1);
  addAt(row, REQUESTS, 1);
  if (status >= 500) addAt(row, ERRORS, 1);
  else if (status >= 400 && status !== CANCELLED) addAt(row, CLIENT_ERRORS, 1);
}

export interface StepRows {
  routes: Rows;
  nodes: Rows;
}

/** The traffic of one stretch of time: requests by route, and attempts by node. */
export class Step {
  readonly routes: Sums;
  readonly nodes: Sums;

  constructor(rows?: StepRows) {
    this.routes = new Sums(BOUNDS.routes, rows?.routes);
    this.nodes = new Sums(BOUNDS.nodes, rows?.nodes);
  }

  count({ routeId = NO_ROUTE, status = 0, startedAt, attempts }: Served, now: number): void {
    const route = this.routes.rowOf(routeId);
    countIn(route, status, now - startedAt);
    let isFirst = true;
    for (const attempt of attempts) {
      const node = this.#countAttempt(attempt, routeId);
      if (attempt.isHedge || !isFirst)
        for (const row of [route, node]) addAt(row, attempt.isHedge ? HEDGES : RETRIES, 1);
      else isFirst = false;
    }
  }

  add({ routes, nodes }: StepRows): void {
    this.routes.add(routes);
    this.nodes.add(nodes);
  }

  get rows(): StepRows {
    return { routes: [...this.routes], nodes: [...this.nodes] };
  }

  #countAttempt({ upstream, node, status, startedAt, endedAt }: Call, routeId: string): Row {
    const row = this.nodes.rowOf(nodeKey(upstream ?? `routes/${routeId}`, node));
    countIn(row, status, endedAt - startedAt);
    return row;
  }
}

export interface Figures {
  requests: number;
  errors: number;
  client_errors: number;
  retries: number;
  hedges: number;
  /** Milliseconds. */
  p50: number | null;
  p99: number | null;
}

export const requestsIn = (row: Readonly<Row>): number => row[REQUESTS] ?? 0;

export function figuresOf(row: Readonly<Row>): Figures {
  const buckets = row.slice(BUCKETS);
  return {
    requests: requestsIn(row),
    errors: row[ERRORS] ?? 0,
    client_errors: row[CLIENT_ERRORS] ?? 0,
    retries: row[RETRIES] ?? 0,
    hedges: row[HEDGES] ?? 0,
    p50: quantile(LATENCY_BOUNDS, buckets, 0.5),
    p99: quantile(LATENCY_BOUNDS, buckets, 0.99),
  };
}
