import * as z from "zod";
import { definePlugin } from "../../plugin-api/index.ts";

export const clientControl = definePlugin({
  name: "client-control",
  priority: 22000,
  schema: z.object({ max_body_size: z.int().min(0).default(0) }),
  create: ({ max_body_size: limit }) => (limit === 0 ? {} : { rewrite: (exchange) => exchange.limitBody(limit) }),
});
