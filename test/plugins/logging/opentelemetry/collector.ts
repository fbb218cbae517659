import generated from "@opentelemetry/otlp-transformer/build/src/generated/root.js";
import { beforeEach, expect } from "vitest";
import { useOrigin } from "../../../support/hooks.ts";

/** OpenTelemetry's own code for its messages. Later versions of the package can only encode. */
export const { ExportTraceServiceRequest, ExportTraceServiceResponse } =
  generated.opentelemetry.proto.collector.trace.v1;

export const [SERVER, CLIENT] = [2, 3];

const hex = (bytes) => (bytes?.length ? Buffer.from(bytes).toString("hex") : undefined);
const attributesOf = (list = []) => Object.fromEntries(list.map(({ key, value }) => [key, Object.values(value)[0]]));

export function spansIn(bytes) {
  const { resourceSpans } = ExportTraceServiceRequest.toObject(ExportTraceServiceRequest.decode(bytes), {
    longs: Number,
  });
  return resourceSpans.flatMap(({ resource, scopeSpans }) =>
    scopeSpans.flatMap(({ scope, spans }) =>
      spans.map((span) => ({
        ...span,
        traceId: hex(span.traceId),
        spanId: hex(span.spanId),
        parentSpanId: hex(span.parentSpanId),
        start: Math.round(span.startTimeUnixNano / 1e6),
        end: Math.round(span.endTimeUnixNano / 1e6),
        attributes: attributesOf(span.attributes),
        resource: attributesOf(resource.attributes),
        scope: scope.name,
      })),
    ),
  );
}

/** A loopback collector, which the gateway's metadata names before each test. */
export function useCollector(gateway) {
  const server = useOrigin((_request, response) => response.end());
  const spans = () => server.requests.filter(({ body }) => body.length > 0).flatMap(({ body }) => spansIn(body));
  const configure = ({ collector, batch_span_processor, ...metadata } = {}) =>
    gateway.put("plugin_metadata/opentelemetry", {
      ...metadata,
      collector: { address: `localhost:${server.port}`, ...collector },
      batch_span_processor: { batch_timeout: 0.02, ...batch_span_processor },
    });
  beforeEach(async () => {
    await server.restore();
    await configure();
  });
  return {
    server,
    spans,
    configure,
    /** Waits for a trace's spans: the server's, and then the attempts' in order. */
    async trace(traceId, count) {
      const own = () => spans().filter((span) => span.traceId === traceId);
      await expect.poll(() => own().length).toBe(count);
      return own();
    },
  };
}

/** A caller's place in a new trace. */
export function caller(flags = "01", start = "") {
  const traceId = start + crypto.randomUUID().replaceAll("-", "").slice(start.length);
  const spanId = "00f067aa0ba902b7";
  return { traceId, spanId, headers: { traceparent: `00-${traceId}-${spanId}-${flags}` } };
}

export const traceparentOf = ({ traceId, spanId }, flags = "01") => `00-${traceId}-${spanId}-${flags}`;
export const traced = (fields = {}) => ({ opentelemetry: { sampler: { name: "always_on" }, ...fields } });
