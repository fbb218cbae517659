import * as z from "zod";
import { errorReply } from "../../http/reply.ts";
import type { RequestExchange } from "../../pipeline/exchange.ts";
import { metadataOf } from "../../pipeline/setting.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { METRICS_PATH, metrics } from "./metrics.ts";

/** Named here, so that finding an endpoint does not load every plugin. */
export const BUILTINS_WITH_ENDPOINTS = ["batch-requests"];

export const publicApi = definePlugin({
  name: "public-api",
  priority: 501,
  schema: z.object({ uri: z.string().min(1).optional() }),
  create: ({ uri }) => ({
    async access(exchange: RequestExchange) {
      const { compiled, method, env } = exchange;
      // The route's own path and not the request's, so that a wildcard opens no endpoint by accident.
      const path = uri ?? exchange.routePattern;
      for (const name of BUILTINS_WITH_ENDPOINTS) await compiled.plugins.load(name);
      for (const plugin of compiled.plugins.values()) {
        const { endpoint } = plugin;
        if (endpoint?.method !== method || endpoint.path !== path) continue;
        const stored = compiled.configuration.get("plugin_metadata", plugin.name)?.value;
        return endpoint.handle(exchange, metadataOf(plugin, stored, env));
      }
      if (method === "GET" && path === METRICS_PATH) return metrics(exchange);
      return errorReply(404, "the route exposes no endpoint for this method and path");
    },
  }),
});
