import * as z from "zod";
import { definePlugin, fields } from "../../plugin-api/index.ts";
import { authenticate, authenticationFields } from "./authentication.ts";

export const keyAuth = definePlugin({
  name: "key-auth",
  priority: 2500,
  schema: z.object({
    header: fields.headerName.default("apikey"),
    query: z.string().min(1).default("apikey"),
    ...authenticationFields("key"),
  }),
  consumer: { schema: z.object({ key: z.string().min(1) }), identityField: "key" },
  secretFields: ["key"],
  create: (config, setting) =>
    authenticate(config, {
      scheme: "apikey",
      places: [
        { in: "header", name: config.header },
        { in: "query", name: config.query },
      ],
      missingMessage: "Missing API key in request",
      verify: (key, exchange) => setting.findConsumer(exchange, key) ?? "Invalid API key in request",
    }),
});
