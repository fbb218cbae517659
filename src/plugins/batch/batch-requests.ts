import * as z from "zod";
import type { RequestExchange } from "../../pipeline/exchange.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { metadataSchema } from "./limits.ts";
import { answerBatch } from "./run.ts";

export const batchRequests = definePlugin({
  name: "batch-requests",
  priority: 4010,
  schema: z.object({}),
  metadataSchema,
  create: () => ({}),
  endpoint: {
    method: "POST",
    path: "/apisix/batch-requests",
    handle: (exchange: RequestExchange, metadata) => answerBatch(exchange, metadata ?? metadataSchema.parse({})),
  },
});
