import * as z from "zod";
import { connectionFields } from "../../../plugin-api/helpers/index.ts";
import { compileTemplate, definePlugin, fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, JSON_TYPE, mergeHeaders, rotation } from "./calls.ts";
import { createLogger } from "./logger.ts";
import { bodyFields, commonFields, extraHeaders, reviewLogger, sharedDefinition } from "./schema.ts";

/** Loki refuses a push with a label of more than 2048 bytes, and a client may choose a label's value. */
const LONGEST_LABEL = 680;

/** Each line is a stream's labels and one of its values, with a line break between them. */
function pushOf(lines: readonly string[]): string {
  const streams = Map.groupBy(lines, (line) => line.slice(0, line.indexOf("\n")));
  const texts = [...streams].map(
    ([labels, own]) => `{"stream":${labels},"values":[${own.map((line) => line.slice(labels.length + 1))}]}`,
  );
  return `{"streams":[${texts}]}`;
}

export const lokiLogger = definePlugin({
  name: "loki-logger",
  priority: 414,
  schema: z.object({
    endpoint_addrs: z.array(fields.httpUri).min(1),
    endpoint_uri: z.string().min(1).default("/loki/api/v1/push"),
    tenant_id: fields.headerValue.default("fake"),
    headers: extraHeaders,
    log_labels: z.record(z.string(), z.string().min(1)).default({ job: "apisix" }),
    timeout: z.int().min(1).max(60_000).default(3000),
    ...connectionFields,
    ...commonFields,
    ...bodyFields,
  }),
  ...sharedDefinition,
  secretFields: ["headers"],
  templateFields: ["log_labels"],
  review: (config) => reviewLogger(config, (config.timeout ?? 0) / 1000),
  create(config, setting) {
    const nextEndpoint = rotation(config);
    const headers = mergeHeaders(config.headers, JSON_TYPE, { "x-scope-orgid": config.tenant_id });
    const labels = Object.entries(config.log_labels).map(([name, text]) => [name, compileTemplate(text)] as const);
    return createLogger(config, setting, {
      timeout: config.timeout,
      noRoute: "no-matched",
      encode(entry, { request, startedAt }) {
        const stream = labels.map(([name, { render }]) => [
          name,
          render(request).slice(0, LONGEST_LABEL).toWellFormed(),
        ]);
        return `${JSON.stringify(Object.fromEntries(stream))}\n${JSON.stringify([`${startedAt}000000`, JSON.stringify(entry)])}`;
      },
      send: async (lines, signal) =>
        expectStatus(await call(nextEndpoint() + config.endpoint_uri, headers, pushOf(lines), signal)),
    });
  },
});
