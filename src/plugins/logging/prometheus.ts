import * as z from "zod";
import { definePlugin } from "../../plugin-api/index.ts";

export const prometheus = definePlugin({
  name: "prometheus",
  priority: 500,
  schema: z.object({ prefer_name: z.boolean().optional() }),
  // The metrics are the whole fleet's, so the gateway serves them itself, through public-api.
  create: () => ({}),
});
