import { definePlugin, type Exchange } from "../../../plugin-api/index.ts";
import { collectorSink } from "./collector.ts";
import { review, reviewMetadata } from "./review.ts";
import { metadataSchema, schema } from "./schema.ts";
import { RequestTrace } from "./trace.ts";

export const opentelemetry = definePlugin({
  name: "opentelemetry",
  priority: 12009,
  schema,
  metadataSchema,
  needsMetadata: true,
  onlyObserves: true,
  secretFields: ["collector.request_headers"],
  review,
  reviewMetadata,
  create(config, setting) {
    const metadata = setting.metadata();
    if (!metadata) return {};
    const spans = setting.buffer(collectorSink(metadata));

    /** A global rule, a route and a consumer share one trace, and the last of them to run decides on it. */
    const join = (exchange: Exchange): RequestTrace => {
      const { state } = exchange;
      if (!state.has(RequestTrace))
        state.set(RequestTrace, new RequestTrace(exchange, spans, metadata.trace_id_source));
      const trace = state.get(RequestTrace) as RequestTrace;
      if (!state.has(config)) trace.configure(config);
      state.set(config, true);
      return trace;
    };

    return {
      rewrite: (exchange) => void join(exchange),
      // A consumer's copy of a route's plugin has no rewrite phase.
      access: (exchange) => void join(exchange),
      // Neither of those has run if an earlier plugin answered.
      log(exchange, response) {
        join(exchange).response = response;
      },
    };
  },
});
