import type { BuiltinPlugin } from "../pipeline/builtin.ts";
import { awsLambda } from "./aws-lambda.ts";
import { azureFunctions } from "./azure-functions.ts";

/** Order is of no account: priority decides it. */
export const BUILTIN_PLUGINS: readonly BuiltinPlugin[] = [awsLambda, azureFunctions];
