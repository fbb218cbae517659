import * as z from "zod";
import { errorReply } from "../../http/reply.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { metadataOf } from "../../pipeline/steps.ts";

export const publicApi = defineBuiltin({
  name: "public-api",
  priority: 501,
  schema: z.object({ uri: z.string().min(1).optional() }),
  create: ({ uri }) => ({
    access(context) {
      const { compiled, method, env } = context;
      // The route's own path and not the request's, so that a wildcard opens no endpoint by accident.
      const path = uri ?? context.match?.pattern;
      for (const plugin of compiled.plugins.values()) {
        const { endpoint } = plugin;
        if (endpoint?.method !== method || endpoint.path !== path) continue;
        const stored = compiled.configuration.get("plugin_metadata", plugin.name)?.value;
        return endpoint.handle(context, metadataOf(plugin, stored, env));
      }
      return errorReply(404, "the route exposes no endpoint for this method and path");
    },
  }),
});
