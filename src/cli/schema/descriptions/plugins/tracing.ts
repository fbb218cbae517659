import { type DescribedPlugins, NO_EFFECT } from "../shape.ts";

export const TRACING_PLUGINS: DescribedPlugins = {
  opentelemetry: {
    about: "Sends a span for each request and each attempt to an OTLP collector, which its metadata names.",
    fields: {
      sampler: "Decides which requests are recorded.",
      "sampler.name": "All, none, a share of them, or those that the caller's `traceparent` marks as sampled.",
      "sampler.options": "Settings for the sampler.",
      "sampler.options.fraction": "For `trace_id_ratio`, the share to record, from 0 to 1.",
      "sampler.options.root": "For `parent_base`, the sampler for a request without a `traceparent`.",
      "sampler.options.root.name": "All, none or a share of them.",
      "sampler.options.root.options": "Settings for that sampler.",
      "sampler.options.root.options.fraction": "For `trace_id_ratio`, the share to record, from 0 to 1.",
      additional_attributes: "Variables to add to the server span, each without `$`.",
      additional_header_prefix_attributes: "Request headers to add to the server span. A final `*` makes a prefix.",
    },
    metadata: {
      trace_id_source: "With `x-request-id`, a new trace takes its id from that header, if it is 32 hex digits.",
      resource: "Attributes that describe the gateway. `service.name` is `APISIX` unless you set it.",
      collector: "Where spans go.",
      "collector.address": "`host:port` for plain HTTP, or a URI. `/v1/traces` is added unless it ends so.",
      "collector.request_timeout": "Seconds for one export, 15 at most.",
      "collector.request_headers": "Headers for each export. Their values are encrypted.",
      batch_span_processor: "How spans are batched in each isolate.",
      "batch_span_processor.max_queue_size": "The most spans that may be waiting or under way. Later ones are dropped.",
      "batch_span_processor.max_export_batch_size": "The most spans in one export.",
      "batch_span_processor.batch_timeout": "Seconds that a span waits for its batch to fill, 10 at most.",
      "batch_span_processor.inactive_timeout": NO_EFFECT,
      "batch_span_processor.drop_on_queue_full": "A full queue always drops spans, so `false` draws a warning.",
      set_ngx_var: "Has no effect: the `opentelemetry_` variables are always set.",
    },
  },
};
