import * as z from "zod";
import { connectionFields, discardBody, errorReply, plainSpelling } from "../../../plugin-api/helpers/index.ts";
import { definePlugin, fields, type HeaderList, hooks, type Phases } from "../../../plugin-api/index.ts";
import { withoutCredentials } from "../questions.ts";
import { AuthService, BODY_HEADERS, copyHeaders, lowerCased } from "./service.ts";

const headerNames = z.array(fields.headerName).default([]);

const schema = z.object({
  uri: fields.httpUri,
  request_method: z.enum(["GET", "POST"]).default("GET"),
  request_headers: headerNames,
  upstream_headers: headerNames,
  client_headers: headerNames,
  client_headers_on_success: z
    .array(
      fields.headerName.refine(
        (name) => !/^content-(?:type|length|encoding|range)$/i.test(name),
        "describes the service's body, which the client does not get",
      ),
    )
    .default([]),
  extra_headers: z.record(fields.headerName, z.union([fields.headerValue, z.number()])).default({}),
  timeout: z.int().min(1).max(60_000).default(3000),
  max_req_body_size: z
    .int()
    .min(1)
    .default(64 * 1024 * 1024),
  allow_degradation: z.boolean().default(false),
  status_on_error: fields.status.default(403),
  ...connectionFields,
});

/** The node's cookies come last, so that its logout wins over a renewal. */
function addToReply(granted: HeaderList, headers: HeaderList): void {
  const cookies = headers.entries().filter(([name]) => name === "set-cookie");
  headers.delete("set-cookie");
  for (const [name] of granted.entries()) headers.delete(name);
  for (const [name, value] of [...granted.entries(), ...cookies]) headers.append(name, value);
}

export const forwardAuth = definePlugin({
  name: "forward-auth",
  priority: 2002,
  templateFields: ["extra_headers"],
  schema,
  vouchesFor: (config) => withoutCredentials(config.upstream_headers),
  create(config) {
    const service = new AuthService(config);
    const toUpstream = lowerCased(config.upstream_headers);
    const onRefusal = lowerCased([...config.client_headers, ...BODY_HEADERS]);
    const onSuccess = lowerCased(config.client_headers_on_success);
    const reserved = new Set(toUpstream.map(plainSpelling));

    const phases: Phases = {
      [hooks.credentials]: config.request_headers.map((name) => ({ in: "header", name })),
      async access(exchange) {
        const reply = await service.ask(exchange);
        if (!reply && !(config.allow_degradation && (await service.isDown(exchange))))
          return errorReply(config.status_on_error, "the authorization service could not be reached");
        if (reply && reply.status >= 300) return { ...reply, headers: copyHeaders(onRefusal, reply.headers) };

        const { headers } = exchange;
        exchange.isPersonal = true;
        for (const name of [...headers.entries().map(([sent]) => sent), ...toUpstream])
          if (reserved.has(plainSpelling(name))) headers.delete(name);
        if (!reply) return undefined;
        discardBody(reply);
        copyHeaders(toUpstream, reply.headers, headers);
        if (onSuccess.length > 0) exchange.state.set(config, copyHeaders(onSuccess, reply.headers));
        return undefined;
      },
    };
    if (onSuccess.length > 0) {
      phases.response = ({ state }, { headers }) => {
        const granted = state.get(config) as HeaderList | undefined;
        if (granted) addToReply(granted, headers);
      };
    }
    return phases;
  },
});
