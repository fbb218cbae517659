import { functionId } from "../../config/nodes.ts";
import { AZURE_SECRETS, azureMetadataSchema, azureSchema } from "../../config/schemas/functions.ts";
import { azureCaller } from "../../functions/azure/azure.ts";
import { defineBuiltin } from "../../pipeline/builtin.ts";
import { answerWithFunction } from "./function-route.ts";

export const azureFunctions = defineBuiltin({
  name: "azure-functions",
  priority: -1900,
  schema: azureSchema,
  metadataSchema: azureMetadataSchema,
  secretFields: AZURE_SECRETS,
  create: (config, { stored, metadata }) =>
    answerWithFunction(
      azureCaller(config, metadata),
      functionId({ "azure-functions": { function_uri: String(stored.function_uri) } }),
    ),
});
