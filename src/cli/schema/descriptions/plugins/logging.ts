import { type DescribedPlugins, NO_EFFECT } from "../shape.ts";

export const LOGGING_PLUGINS: DescribedPlugins = {
  prometheus: {
    about: "Serves metrics for Prometheus. A route with public-api opens the endpoint.",
    fields: { prefer_name: NO_EFFECT },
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
