import * as z from "zod";
import { defineBuiltin } from "../../pipeline/registry.ts";

export const clientControl = defineBuiltin({
  name: "client-control",
  priority: 22000,
  schema: z.object({ max_body_size: z.int().min(0).default(0) }),
  create: ({ max_body_size: limit }) => (limit === 0 ? {} : { rewrite: ({ body }) => body.restrictTo(limit) }),
});
