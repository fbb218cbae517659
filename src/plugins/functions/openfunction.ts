import { openFunctionSchema } from "../../config/schemas/functions.ts";
import { callOpenFunction } from "../../functions/callers.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { answerWithFunction } from "./function-route.ts";

export const openFunction = definePlugin({
  name: "openfunction",
  priority: -1902,
  schema: openFunctionSchema,
  secretFields: ["authorization.service_token"],
  create: (config, { stored, env }) => answerWithFunction(callOpenFunction(config, env), "openfunction", stored),
});
