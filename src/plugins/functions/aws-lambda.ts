import { functionId } from "../../config/nodes.ts";
import { LAMBDA_SECRETS, lambdaSchema } from "../../config/schemas/functions.ts";
import { lambdaCaller } from "../../functions/aws/lambda.ts";
import { defineBuiltin } from "../../pipeline/builtin.ts";
import { answerWithFunction } from "./function-route.ts";

export const awsLambda = defineBuiltin({
  name: "aws-lambda",
  priority: -1899,
  schema: lambdaSchema,
  secretFields: LAMBDA_SECRETS,
  create: (config, { stored }) => answerWithFunction(lambdaCaller(config), functionId({ "aws-lambda": stored })),
});
