import { LAMBDA_SECRETS, lambdaSchema } from "../../config/schemas/functions.ts";
import { callLambda } from "../../functions/callers.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { answerWithFunction } from "./function-route.ts";

export const awsLambda = definePlugin({
  name: "aws-lambda",
  priority: -1899,
  schema: lambdaSchema,
  secretFields: LAMBDA_SECRETS,
  create: (config, { stored, env }) => answerWithFunction(callLambda(config, env), "aws-lambda", stored),
});
