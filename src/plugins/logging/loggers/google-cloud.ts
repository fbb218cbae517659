import * as z from "zod";
import { isIndirect, unsupported } from "../../../plugin-api/helpers/index.ts";
import { definePlugin } from "../../../plugin-api/index.ts";
import { call, expectStatus, JSON_TYPE } from "./calls.ts";
import { AccessToken, accountSchema, rsaKeyIn } from "./google-token.ts";
import { createLogger } from "./logger.ts";
import { commonFields, reviewLogger, sharedDefinition } from "./schema.ts";
import { standardEntryOf, type Visit } from "./visit.ts";

/** For the token and the entries together. */
const TIMEOUT = 10_000;

function httpRequestOf(visit: Visit) {
  const { request, response, client_ip, upstream, latency } = standardEntryOf(visit);
  return {
    requestMethod: request.method,
    requestUrl: request.url,
    requestSize: request.size,
    status: response.status,
    responseSize: response.size,
    userAgent: request.headers["user-agent"],
    remoteIp: client_ip,
    serverIp: upstream,
    latency: `${(latency / 1000).toFixed(3)}s`,
  };
}

export const googleCloudLogging = definePlugin({
  name: "google-cloud-logging",
  priority: 407,
  schema: z.object({
    auth_file: unsupported("a Worker has no files; put the file's fields in auth_config"),
    auth_config: accountSchema,
    resource: z
      .object({ type: z.string().min(1), labels: z.record(z.string(), z.string()).optional() })
      .default({ type: "global" }),
    log_id: z.string().min(1).default("apisix.apache.org%2Flogs"),
    ...commonFields,
  }),
  ...sharedDefinition,
  secretFields: ["auth_config.private_key"],
  review(config) {
    const key = config.auth_config.private_key;
    const message = "is no RSA key in PEM form, so nothing can be sent";
    const isUsable = isIndirect(key) || rsaKeyIn(key);
    return [...reviewLogger(config), ...(isUsable ? [] : [{ path: ["auth_config", "private_key"], message }])];
  },
  create(config, setting) {
    const { auth_config: account, resource } = config;
    const token = new AccessToken(account);
    return createLogger(config, setting, {
      timeout: TIMEOUT,
      entryOf: ({ request }) => ({
        route_id: request.variable("route_id"),
        service_id: request.variable("service_id") ?? "",
      }),
      encode: (jsonPayload, visit, isCustom) =>
        JSON.stringify({
          logName: `projects/${account.project_id}/logs/${config.log_id}`,
          resource,
          labels: { source: "apache-apisix-google-cloud-logging" },
          timestamp: new Date().toISOString(),
          insertId: visit.id(),
          httpRequest: isCustom ? undefined : httpRequestOf(visit),
          jsonPayload,
        }),
      async send(lines, signal) {
        const headers = { ...JSON_TYPE, authorization: await token.authorization(signal) };
        const reply = await call(account.entries_uri, headers, `{"entries":[${lines}],"partialSuccess":false}`, signal);
        if (reply.status === 401) token.forget();
        expectStatus(reply, 200);
      },
    });
  },
});
