import { CredentialError } from "../config/keyring.ts";
import type { NodeFunction } from "../config/nodes.ts";
import { azureMetadataSchema, azureSchema, lambdaSchema } from "../config/schemas/functions.ts";
import { revealAs } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import type { JsonObject } from "../support/json.ts";
import { TransportError } from "../transport/contract.ts";
import { lambdaCaller } from "./aws/lambda.ts";
import { azureCaller } from "./azure/azure.ts";
import type { FunctionCaller } from "./contract.ts";

/** A function node's caller, from its stored attributes. A credential that cannot be had fails this node alone. */
export function functionNodeCaller(
  stored: NodeFunction,
  azureMetadata: JsonObject | undefined,
  env: Bindings,
): FunctionCaller {
  try {
    if (stored["aws-lambda"]) return lambdaCaller(revealAs(lambdaSchema, stored["aws-lambda"], env));
    const metadata = () => azureMetadata && revealAs(azureMetadataSchema, azureMetadata, env);
    return azureCaller(revealAs(azureSchema, stored["azure-functions"], env), metadata);
  } catch (error) {
    if (!(error instanceof CredentialError)) throw error;
    return () => Promise.reject(new TransportError("credentials", error.message, true));
  }
}
