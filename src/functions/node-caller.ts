import { CredentialError } from "../config/keyring.ts";
import type { NodeFunction } from "../config/nodes.ts";
import {
  azureMetadataSchema,
  azureSchema,
  lambdaSchema,
  openFunctionSchema,
  openWhiskSchema,
} from "../config/schemas/functions.ts";
import { revealAs } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import type { JsonObject } from "../support/json.ts";
import { TransportError } from "../transport/contract.ts";
import { callAzure, callLambda, callOpenFunction, callOpenWhisk } from "./callers.ts";
import type { FunctionCaller } from "./contract.ts";

/** A function node's caller, from its stored attributes. A credential that cannot be had fails this node alone. */
export function nodeCaller(stored: NodeFunction, azureMetadata: JsonObject | undefined, env: Bindings): FunctionCaller {
  try {
    if (stored["aws-lambda"]) return callLambda(revealAs(lambdaSchema, stored["aws-lambda"], env), env);
    if (stored.openwhisk) return callOpenWhisk(revealAs(openWhiskSchema, stored.openwhisk, env), env);
    if (stored.openfunction) return callOpenFunction(revealAs(openFunctionSchema, stored.openfunction, env), env);
    const metadata = () => azureMetadata && revealAs(azureMetadataSchema, azureMetadata, env);
    return callAzure(revealAs(azureSchema, stored["azure-functions"], env), env, metadata);
  } catch (error) {
    if (!(error instanceof CredentialError)) throw error;
    return () => Promise.reject(new TransportError("credentials", error.message, true));
  }
}
