import type { DescribedPlugins } from "../shape.ts";

export const LOGGING_PLUGINS: DescribedPlugins = {
  prometheus: {
    about: "Counts requests for Prometheus, by status, latency and size. A route with public-api opens the endpoint.",
    fields: { prefer_name: "Labels routes and services with their names, where they have one, in place of their ids." },
    metadata: {
      disabled_labels: "For each metric, the labels to leave empty, so that it has fewer series.",
      "disabled_labels.http_status": "Labels of `apisix_http_status`.",
      "disabled_labels.http_latency": "Labels of `apisix_http_latency`.",
      "disabled_labels.bandwidth": "Labels of `apisix_bandwidth`.",
    },
  },
  "request-id": {
    about: "Gives each request an id, unless the client sent one.",
    fields: {
      header_name: "The header that carries the id.",
      include_in_response: "Returns the id to the client too, unless the upstream sent its own.",
      algorithm: "The kind of id to make.",
      range_id: "Settings for the algorithm `range_id`, which draws random characters.",
      "range_id.length": "How many characters an id has.",
      "range_id.char_set": "The characters to draw from.",
    },
  },
};
