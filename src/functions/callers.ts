import type {
  AzureConfig,
  AzureMetadata,
  LambdaConfig,
  OpenFunctionConfig,
  OpenWhiskConfig,
} from "../config/schemas/functions.ts";
import type { Bindings } from "../env.ts";
import { lazily } from "./lazily.ts";

export const callLambda = (config: LambdaConfig, env: Bindings) =>
  lazily(async () => (await import("./aws/lambda.ts")).lambdaCaller(config, env));

/** `readMetadata` can throw, and is not called for a function that has credentials of its own. */
export function callAzure(config: AzureConfig, env: Bindings, readMetadata: () => AzureMetadata | undefined) {
  const metadata = config.authorization ? undefined : readMetadata();
  return lazily(async () => (await import("./azure/azure.ts")).azureCaller(config, metadata, env));
}

export const callOpenWhisk = (config: OpenWhiskConfig, env: Bindings) =>
  lazily(async () => (await import("./openwhisk.ts")).openWhiskCaller(config, env));

export const callOpenFunction = (config: OpenFunctionConfig, env: Bindings) =>
  lazily(async () => (await import("./openfunction.ts")).openFunctionCaller(config, env));
