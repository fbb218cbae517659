import {
  BANDWIDTH_TYPES,
  HISTOGRAM_WIDTH,
  LATENCY_BOUNDS,
  LATENCY_TYPES,
  type Labels,
  PATH_LABELS,
  STATUS_LABELS,
} from "../counting/series.ts";
import type { Rows } from "../counting/sums.ts";
import { family, labelText, type Sample } from "../text-format.ts";
import type { Metrics } from "./contract.ts";

const HELP = new Map([
  ["retries", "Attempts that were made because an earlier one failed."],
  ["hedges", "Attempts that were made because an earlier one was slow."],
  ["limit_rejections", "Requests that were refused for being over a limit."],
  ["dropped_entries", "Log entries and spans that were never delivered."],
]);

const BUCKET_LABELS = [...LATENCY_BOUNDS, "+Inf"].map((le) => labelText({ le }));

function labelsOf(names: readonly string[], key: string): string {
  const values = JSON.parse(key) as string[];
  return labelText(Object.fromEntries(names.map((name, index) => [name, values[index] ?? ""])));
}

function* histogram(labels: string, [sum = 0, ...buckets]: readonly number[]): Generator<Sample> {
  if (!buckets.some((count) => count > 0)) return;
  let count = 0;
  for (const [bucket, le] of BUCKET_LABELS.entries()) {
    count += buckets[bucket] ?? 0;
    yield [`${labels},${le}`, count, "_bucket"];
  }
  yield [labels, sum, "_sum"];
  yield [labels, count, "_count"];
}

function* latencies(rows: Rows): Generator<Sample> {
  for (const [key, row] of rows) {
    const labels = labelsOf(PATH_LABELS, key);
    for (const [index, type] of LATENCY_TYPES.entries())
      yield* histogram(`type="${type}",${labels}`, row.slice(index * HISTOGRAM_WIDTH, (index + 1) * HISTOGRAM_WIDTH));
  }
}

function* bandwidths(rows: Rows): Generator<Sample> {
  for (const [key, row] of rows) {
    const labels = labelsOf(PATH_LABELS, key);
    for (const [index, type] of BANDWIDTH_TYPES.entries()) yield [`type="${type}",${labels}`, row[index] ?? 0];
  }
}

function* counters(rows: Rows): Generator<string> {
  const named = rows.map(([key, [value = 0]]) => [...(JSON.parse(key) as [string, Labels]), value] as const);
  for (const [name, ofName] of Map.groupBy(named, ([name]) => name)) {
    const samples = ofName.map(([, labels, value]): Sample => [labels, value]);
    yield* family(`pulsegate_${name}_total`, "counter", HELP.get(name) ?? "Counted by a plugin.", samples);
  }
}

export function* trafficMetrics({ series, requests }: Metrics): Generator<string> {
  yield* family("apisix_http_requests_total", "counter", "Requests, with or without the prometheus plugin.", [
    [{}, requests],
  ]);
  yield* family(
    "apisix_http_status",
    "counter",
    "Requests, by the status that was sent.",
    series.statuses.map(([key, [count = 0]]) => [labelsOf(STATUS_LABELS, key), count]),
  );
  yield* family(
    "apisix_http_latency",
    "histogram",
    "Milliseconds to the response's headers.",
    latencies(series.latencies),
  );
  yield* family("apisix_bandwidth", "counter", "Bytes in bodies of known length.", bandwidths(series.bandwidths));
  yield* counters(series.counters);
}
