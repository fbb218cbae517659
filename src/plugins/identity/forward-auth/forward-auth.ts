import * as z from "zod";
import { connectionFields, headerName, headerValue, httpUri, status } from "../../../config/schemas/fields.ts";
import { type HeaderMap, plainSpelling } from "../../../http/header-map.ts";
import { discardBody, errorReply } from "../../../http/reply.ts";
import { type BuiltinPhases, defineBuiltin } from "../../../pipeline/registry.ts";
import { AuthService, BODY_HEADERS, copyHeaders, lowerCased } from "./service.ts";

/** These are a caller's claim by their nature: routes and plugins read them until the service replaces them. */
const CREDENTIALS = ["authorization", "cookie"];

const headerNames = z.array(headerName).default([]);

const schema = z.object({
  uri: httpUri,
  request_method: z.enum(["GET", "POST"]).default("GET"),
  request_headers: headerNames,
  upstream_headers: headerNames,
  client_headers: headerNames,
  client_headers_on_success: z
    .array(
      headerName.refine(
        (name) => !/^content-(?:type|length|encoding|range)$/i.test(name),
        "describes the service's body, which the client does not get",
      ),
    )
    .default([]),
  extra_headers: z.record(headerName, z.union([headerValue, z.number()])).default({}),
  timeout: z.int().min(1).max(60_000).default(3000),
  max_req_body_size: z
    .int()
    .min(1)
    .default(64 * 1024 * 1024),
  allow_degradation: z.boolean().default(false),
  status_on_error: status.default(403),
  ...connectionFields,
});

/** The node's cookies come last, so that its logout wins over a renewal. */
function addToReply(granted: HeaderMap, headers: HeaderMap): void {
  const cookies = headers.getAll("set-cookie");
  headers.delete("set-cookie");
  for (const name of granted.names()) headers.delete(name);
  for (const [name, value] of granted) headers.append(name, value);
  for (const cookie of cookies) headers.append("set-cookie", cookie);
}

export const forwardAuth = defineBuiltin({
  name: "forward-auth",
  priority: 2002,
  templateFields: ["extra_headers"],
  schema,
  vouchesFor: (config) => config.upstream_headers.filter((name) => !CREDENTIALS.includes(name.toLowerCase())),
  create(config) {
    const service = new AuthService(config);
    const toUpstream = lowerCased(config.upstream_headers);
    const onRefusal = lowerCased([...config.client_headers, ...BODY_HEADERS]);
    const onSuccess = lowerCased(config.client_headers_on_success);
    const reserved = new Set(toUpstream.map(plainSpelling));

    const phases: BuiltinPhases = {
      async access(context) {
        const reply = await service.ask(context);
        if (!reply && !(config.allow_degradation && (await service.isDown(context))))
          return errorReply(config.status_on_error, "the authorization service could not be reached");
        if (reply && reply.status >= 300) return { ...reply, headers: copyHeaders(onRefusal, reply.headers) };

        const { headers } = context;
        context.isPersonal = true;
        for (const name of [...headers.names(), ...toUpstream])
          if (reserved.has(plainSpelling(name))) headers.delete(name);
        if (!reply) return undefined;
        discardBody(reply);
        copyHeaders(toUpstream, reply.headers, headers);
        if (onSuccess.length > 0) context.state.set(config, copyHeaders(onSuccess, reply.headers));
        return undefined;
      },
    };
    if (onSuccess.length > 0) {
      phases.response = ({ state }, { headers }) => {
        const granted = state.get(config) as HeaderMap | undefined;
        if (granted) addToReply(granted, headers);
      };
    }
    return phases;
  },
});
