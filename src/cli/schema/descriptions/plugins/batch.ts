import type { DescribedPlugins } from "../shape.ts";

export const BATCH_PLUGINS: DescribedPlugins = {
  "public-api": {
    about: "Opens an endpoint that a plugin serves, such as the metrics, on this route.",
    fields: { uri: "The endpoint's path. Without it, the route's own path must be exactly the endpoint's." },
  },
  "batch-requests": {
    about: "Serves an endpoint that takes several requests in one. A route with public-api opens it.",
    fields: {},
    metadata: {
      max_body_size: "A batch of more bytes than this gets 413.",
      max_pipeline_items: "A batch of more items than this gets 400.",
      max_response_body_size: "An item whose decoded reply has more bytes than this gets 502.",
      max_response_body_size_total:
        "The bytes that all replies may take together. Each item that does not fit gets 502.",
    },
  },
};
