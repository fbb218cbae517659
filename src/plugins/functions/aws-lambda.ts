import { LAMBDA_SECRETS, lambdaSchema } from "../../config/schemas/functions.ts";
import { callLambda } from "../../functions/callers.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { answerWithFunction } from "./function-route.ts";

export const awsLambda = defineBuiltin({
  name: "aws-lambda",
  priority: -1899,
  schema: lambdaSchema,
  secretFields: LAMBDA_SECRETS,
  create: (config, { stored, env }) => answerWithFunction(callLambda(config, env), "aws-lambda", stored),
});
