import * as z from "zod";

const MiB = 1024 * 1024;
const limit = (fallback: number) => z.int().min(1).default(fallback);

export const metadataSchema = z.object({
  max_body_size: limit(MiB),
  max_pipeline_items: limit(1000),
  max_response_body_size: limit(MiB),
  max_response_body_size_total: limit(10 * MiB),
});

export type BatchLimits = z.output<typeof metadataSchema>;
