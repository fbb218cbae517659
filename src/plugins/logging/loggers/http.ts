import * as z from "zod";
import { definePlugin, fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, mergeHeaders } from "./calls.ts";
import { createLogger } from "./logger.ts";
import { bodyFields, commonFields, reviewLogger, seconds, sharedDefinition } from "./schema.ts";

export const httpLogger = definePlugin({
  name: "http-logger",
  priority: 410,
  schema: z.object({
    uri: fields.httpUri,
    auth_header: fields.headerValue.optional(),
    timeout: seconds.default(3),
    concat_method: z.enum(["json", "new_line"]).default("json"),
    ...commonFields,
    ...bodyFields,
  }),
  ...sharedDefinition,
  secretFields: ["auth_header"],
  review: (config) => reviewLogger(config, config.timeout),
  create(config, setting) {
    const isJson = config.concat_method === "json";
    const headers = mergeHeaders({
      "content-type": isJson ? "application/json" : "text/plain",
      authorization: config.auth_header || undefined,
    });
    return createLogger(config, setting, {
      timeout: config.timeout * 1000,
      noRoute: "no-matched",
      async send(lines, signal) {
        const body = isJson && config.batch_max_size > 1 ? `[${lines.join()}]` : lines.join("\n");
        expectStatus(await call(config.uri, headers, body, signal));
      },
    });
  },
});
