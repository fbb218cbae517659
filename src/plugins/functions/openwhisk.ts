import { openWhiskSchema } from "../../config/schemas/functions.ts";
import { callOpenWhisk } from "../../functions/callers.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { answerWithFunction } from "./function-route.ts";

export const openWhisk = definePlugin({
  name: "openwhisk",
  priority: -1901,
  schema: openWhiskSchema,
  secretFields: ["service_token"],
  create: (config, { stored, env }) => answerWithFunction(callOpenWhisk(config, env), "openwhisk", stored),
});
