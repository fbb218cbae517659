import { openWhiskSchema } from "../../config/schemas/functions.ts";
import { callOpenWhisk } from "../../functions/callers.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { answerWithFunction } from "./function-route.ts";

export const openWhisk = defineBuiltin({
  name: "openwhisk",
  priority: -1901,
  schema: openWhiskSchema,
  secretFields: ["service_token"],
  create: (config, { stored, env }) => answerWithFunction(callOpenWhisk(config, env), "openwhisk", stored),
});
