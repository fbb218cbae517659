import * as z from "zod";
import { connectionFields } from "../../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, JSON_TYPE, mergeHeaders } from "./calls.ts";
import { createLogger } from "./logger.ts";
import { commonFields, reviewLogger, seconds, sharedDefinition } from "./schema.ts";
import { standardEntryOf, type Visit } from "./visit.ts";

function eventOf(visit: Visit) {
  const { request, response, latency, upstream } = standardEntryOf(visit);
  return {
    request_url: request.url,
    request_method: request.method,
    request_headers: request.headers,
    request_query: request.querystring,
    request_size: request.size,
    response_headers: response.headers,
    response_status: response.status,
    response_size: response.size,
    latency,
    upstream,
  };
}

export const splunkHecLogging = definePlugin({
  name: "splunk-hec-logging",
  priority: 409,
  schema: z.object({
    endpoint: z.object({
      uri: fields.httpUri,
      token: fields.headerValue.min(1),
      channel: fields.headerValue.optional(),
      timeout: seconds.default(10),
      keepalive_timeout: connectionFields.keepalive_timeout,
    }),
    ...commonFields,
  }),
  ...sharedDefinition,
  secretFields: ["endpoint.token"],
  review: (config) => reviewLogger(config, config.endpoint.timeout, ["endpoint", "timeout"]),
  create(config, setting) {
    const { uri, token, channel, timeout } = config.endpoint;
    const headers = mergeHeaders(JSON_TYPE, { authorization: `Splunk ${token}`, "x-splunk-request-channel": channel });
    return createLogger(config, setting, {
      timeout: timeout * 1000,
      entryOf: eventOf,
      encode: (event, { request }) =>
        JSON.stringify({
          time: Date.now() / 1000,
          host: request.original.host,
          source: "apache-apisix-splunk-hec-logging",
          sourcetype: "_json",
          event,
        }),
      send: async (lines, signal) => expectStatus(await call(uri, headers, lines.join(""), signal), 200),
    });
  },
});
