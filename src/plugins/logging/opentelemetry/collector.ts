import type { Exchange, Sink } from "../../../plugin-api/index.ts";
import { encodeExport, rejectedSpansIn } from "./otlp.ts";
import { exportUrlOf, type Metadata, TRACES_PATH } from "./schema.ts";

const NAME = "pulsegate";
const USER_AGENT = "pulsegate-otlp";
const PROTOBUF = "application/x-protobuf";
/** OTLP forbids a retry after any other status. */
const PASSING_FAILURES = [429, 502, 503, 504];

/** The collector may be behind this gateway, where tracing an export would cause further exports without end. */
export const isExport = ({ original, headers }: Exchange): boolean =>
  headers.get("user-agent") === USER_AGENT && original.path.endsWith(TRACES_PATH);

export function collectorSink(metadata: Metadata): Sink<Uint8Array> {
  const { collector, batch_span_processor: batch } = metadata;
  const url = exportUrlOf(collector.address);
  const resource = {
    "service.name": "APISIX",
    "telemetry.sdk.name": NAME,
    "telemetry.sdk.language": "webjs",
    ...metadata.resource,
  };
  return {
    key: JSON.stringify(metadata),
    batchSize: Math.min(batch.max_export_batch_size, batch.max_queue_size),
    longestWait: batch.batch_timeout * 1000,
    mostPending: batch.max_queue_size,
    timeout: collector.request_timeout * 1000,
    retries: 2,
    retryDelay: 1000,
    async send(spans, signal) {
      const headers = new Headers(Object.entries(collector.request_headers).map(([name, value]) => [name, `${value}`]));
      headers.set("content-type", PROTOBUF);
      headers.set("user-agent", USER_AGENT);
      const body = encodeExport(resource, NAME, spans);
      const response = await fetch(url, { method: "POST", headers, body, signal, redirect: "manual" });
      const cause = `status ${response.status}`;
      if (PASSING_FAILURES.includes(response.status)) throw new Error(cause);
      if (!response.ok) return { refused: spans.length, cause };

      if (!response.headers.get("content-type")?.startsWith(PROTOBUF)) return undefined;
      const start = await response.body?.getReader().read();
      const refused = Math.min(start?.value ? rejectedSpansIn(start.value) : 0, spans.length);
      return refused > 0 ? { refused, cause: "the collector took only part of a batch" } : undefined;
    },
  };
}
