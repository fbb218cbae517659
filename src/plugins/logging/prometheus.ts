import * as z from "zod";
import { definePlugin } from "../../plugin-api/index.ts";

const SHARED_LABELS = [
  "route",
  "service",
  "consumer",
  "node",
  "request_type",
  "request_llm_model",
  "llm_model",
] as const;
const labels = (...own: string[]) => z.array(z.enum([...SHARED_LABELS, ...own])).optional();

const metadataSchema = z.object({
  disabled_labels: z
    .strictObject({
      http_status: labels("matched_uri", "matched_host", "response_source"),
      http_latency: labels(),
      bandwidth: labels(),
    })
    .optional(),
});

/** An earlier release stored any metadata unchecked, and what it stored must not fail a route. */
function disabledLabelsOf(read: () => z.output<typeof metadataSchema> | undefined) {
  try {
    return read()?.disabled_labels;
  } catch {
    return undefined;
  }
}

export const prometheus = definePlugin({
  name: "prometheus",
  priority: 500,
  schema: z.object({ prefer_name: z.boolean().optional() }),
  metadataSchema,
  // The metrics are the whole fleet's, so the gateway serves them itself, through public-api.
  create({ prefer_name: preferName }, { metadata }) {
    const options = { preferName, disabledLabels: disabledLabelsOf(metadata) };
    return { log: (exchange) => exchange.measure(options) };
  },
});
