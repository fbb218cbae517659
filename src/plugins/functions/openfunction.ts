import { openFunctionSchema } from "../../config/schemas/functions.ts";
import { callOpenFunction } from "../../functions/callers.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { answerWithFunction } from "./function-route.ts";

export const openFunction = defineBuiltin({
  name: "openfunction",
  priority: -1902,
  schema: openFunctionSchema,
  secretFields: ["authorization.service_token"],
  create: (config, { stored, env }) => answerWithFunction(callOpenFunction(config, env), "openfunction", stored),
});
