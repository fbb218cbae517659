import * as z from "zod";
import { defineBuiltin } from "../../pipeline/registry.ts";

const MiB = 1024 * 1024;
const limit = (fallback: number) => z.int().min(1).default(fallback);

const metadataSchema = z.object({
  max_body_size: limit(MiB),
  max_pipeline_items: limit(1000),
  max_response_body_size: limit(MiB),
  max_response_body_size_total: limit(10 * MiB),
});

export type BatchLimits = z.output<typeof metadataSchema>;

export const batchRequests = defineBuiltin({
  name: "batch-requests",
  priority: 4010,
  schema: z.object({}),
  metadataSchema,
  create: () => ({}),
  endpoint: {
    method: "POST",
    path: "/apisix/batch-requests",
    async handle(context, metadata) {
      // Loaded on first use, to keep it out of every isolate's start.
      const { answerBatch } = await import("./run.ts");
      return answerBatch(context, metadata ?? metadataSchema.parse({}));
    },
  },
});
