import * as z from "zod";
import { headerName } from "../../config/schemas/fields.ts";
import { inHeader, inQuery } from "../../pipeline/credential-places.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { authenticate, authenticationFields } from "./authentication.ts";

export const keyAuth = defineBuiltin({
  name: "key-auth",
  priority: 2500,
  schema: z.object({
    header: headerName.default("apikey"),
    query: z.string().min(1).default("apikey"),
    ...authenticationFields("key"),
  }),
  consumer: { schema: z.object({ key: z.string().min(1) }), identityField: "key" },
  secretFields: ["key"],
  create: (config) =>
    authenticate(config, {
      scheme: "apikey",
      sources: [inHeader(config.header), inQuery(config.query)],
      missingMessage: "Missing API key in request",
      verify: (key, { compiled }) => compiled.consumers.find("key-auth", key)?.consumer ?? "Invalid API key in request",
    }),
});
