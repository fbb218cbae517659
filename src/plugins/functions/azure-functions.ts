import { AZURE_SECRETS, azureMetadataSchema, azureSchema } from "../../config/schemas/functions.ts";
import { callAzure } from "../../functions/callers.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { answerWithFunction } from "./function-route.ts";

export const azureFunctions = definePlugin({
  name: "azure-functions",
  priority: -1900,
  schema: azureSchema,
  metadataSchema: azureMetadataSchema,
  secretFields: AZURE_SECRETS,
  create: (config, { stored, env, metadata }) =>
    answerWithFunction(callAzure(config, env, metadata), "azure-functions", stored),
});
