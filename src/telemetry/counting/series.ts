import { bucketOf } from "./histogram.ts";
import { addAt, type Bound, OVERFLOW, type Row, type Rows, Sums } from "./sums.ts";

// A series' key is the JSON array of its labels' values. Keys and rows are stored, so they cannot change within a format.

/** The last three are for APISIX's AI plugins. They never vary here, but its dashboards select by them. */
const AFTER_ROUTE = ["service", "consumer", "node", "request_type", "request_llm_model", "llm_model"] as const;
export const PATH_LABELS = ["route", ...AFTER_ROUTE] as const;
export const STATUS_LABELS = [
  "code",
  "route",
  "matched_uri",
  "matched_host",
  ...AFTER_ROUTE,
  "response_source",
] as const;

/** APISIX's buckets, in milliseconds. */
export const LATENCY_BOUNDS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 30_000, 60_000];
/** A latency row holds a histogram for each: its sum, and then its buckets. */
export const LATENCY_TYPES = ["request", "upstream", "apisix"] as const;
export const HISTOGRAM_WIDTH = LATENCY_BOUNDS.length + 2;
export const BANDWIDTH_TYPES = ["ingress", "egress"] as const;

const LONGEST_VALUE = 256;
const MOST_LABELS = 8;
const NAME = /^(?!__)[a-z_][a-z0-9_]{0,63}$/;

export type Labels = Readonly<Record<string, string>>;

/** The metrics of APISIX whose labels can be blanked, without their prefix. */
type DisabledLabels = {
  readonly [Metric in "http_status" | "http_latency" | "bandwidth"]?: readonly string[] | undefined;
};

/** One request as the prometheus plugin has it counted. */
export interface Measurement {
  labels: Record<(typeof STATUS_LABELS)[number], string>;
  disabled: DisabledLabels;
  /** Milliseconds. `upstreamTime` is undefined when no node was called. */
  time: number;
  upstreamTime: number | undefined;
  /** Bytes. */
  ingress: number;
  egress: number;
}

const overflowPath = () => JSON.stringify([OVERFLOW]);

const BOUNDS = {
  /** The code is kept, so that the share of errors stays true. */
  statuses: { capacity: 10_000, overflowOf: (key) => JSON.stringify([(JSON.parse(key) as string[])[0], OVERFLOW]) },
  latencies: { capacity: 2000, overflowOf: overflowPath },
  bandwidths: { capacity: 2000, overflowOf: overflowPath },
  /** The key of these is a name and its labels. */
  counters: {
    capacity: 2000,
    overflowOf: (key) => counterKey((JSON.parse(key) as string[])[0] ?? "", { overflow: "true" }),
  },
} satisfies Record<string, Bound>;

export type Family = keyof typeof BOUNDS;
export const FAMILIES = Object.keys(BOUNDS) as Family[];
export type SeriesRows = Record<Family, Rows>;

const short = (value: string) => (value.length > LONGEST_VALUE ? value.slice(0, LONGEST_VALUE) : value).toWellFormed();

/** Prometheus takes an empty label for none, and refuses two series that it cannot tell apart. */
function counterKey(name: string, labels: Labels): string {
  const pairs = Object.entries(labels).map(([label, value]) => [label, short(String(value ?? ""))]);
  return JSON.stringify([name, Object.fromEntries(pairs.filter(([, value]) => value !== "").sort())]);
}

function keyOf(names: readonly (keyof Measurement["labels"])[], { labels }: Measurement, disabled?: readonly string[]) {
  return JSON.stringify(names.map((name) => (disabled?.includes(name) ? "" : short(labels[name]))));
}

function observe(row: Row, type: number, milliseconds: number): void {
  addAt(row, type * HISTOGRAM_WIDTH, milliseconds);
  addAt(row, type * HISTOGRAM_WIDTH + 1 + bucketOf(LATENCY_BOUNDS, milliseconds), 1);
}

/** Throws for what Prometheus would refuse, since one bad line fails a whole scrape. */
export function checkCount(name: string, labels: Labels, amount: number): void {
  const names = [name, ...Object.keys(labels)];
  const wrong = names.find((text) => !NAME.test(text));
  if (wrong !== undefined)
    throw new TypeError(`"${wrong}" is not a name of lower-case letters, digits and underscores`);
  // The health metrics have such names, and a name may stand only once in a scrape.
  if (name.startsWith("upstream_")) throw new TypeError("names that begin with upstream_ are the gateway's own");
  if (names.length > MOST_LABELS + 1) throw new TypeError(`a counter has ${MOST_LABELS} labels at most`);
  if (!(Number.isFinite(amount) && amount >= 0)) throw new TypeError("a counter can only grow, by a finite amount");
}

/** The counters that Prometheus reads. */
export class Series {
  readonly tables: Record<Family, Sums>;

  constructor(rows?: SeriesRows) {
    const tables = FAMILIES.map((family) => [family, new Sums(BOUNDS[family], rows?.[family])]);
    this.tables = Object.fromEntries(tables);
  }

  measure(request: Measurement): void {
    const { statuses, latencies, bandwidths } = this.tables;
    const { disabled, time, upstreamTime } = request;
    addAt(statuses.rowOf(keyOf(STATUS_LABELS, request, disabled.http_status)), 0, 1);

    const path = keyOf(PATH_LABELS, request, disabled.http_latency);
    const latency = latencies.rowOf(path);
    observe(latency, 0, time);
    if (upstreamTime !== undefined) observe(latency, 1, upstreamTime);
    observe(latency, 2, Math.max(time - (upstreamTime ?? 0), 0));

    const hasSamePath = disabled.bandwidth === disabled.http_latency;
    const bandwidth = bandwidths.rowOf(hasSamePath ? path : keyOf(PATH_LABELS, request, disabled.bandwidth));
    addAt(bandwidth, 0, request.ingress);
    addAt(bandwidth, 1, request.egress);
  }

  count(name: string, labels: Labels, amount: number): void {
    addAt(this.tables.counters.rowOf(counterKey(name, labels)), 0, amount);
  }

  add(rows: SeriesRows): void {
    for (const family of FAMILIES) this.tables[family].add(rows[family]);
  }

  get rows(): SeriesRows {
    return Object.fromEntries(
      FAMILIES.map((family): [Family, Rows] => [family, [...this.tables[family]]]),
    ) as SeriesRows;
  }
}
