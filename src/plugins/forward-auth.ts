import * as z from "zod";
import { connectionFields, headerName, headerValue, httpUri, status } from "../config/schemas/fields.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { HeaderMap } from "../http/header-map.ts";
import { discardBody, errorReply, type Reply } from "../http/reply.ts";
import { withQuery } from "../http/target.ts";
import { defineBuiltin } from "../pipeline/builtin.ts";
import type { RequestContext } from "../pipeline/context.ts";
import { HOPS_HEADER } from "../pipeline/forwarding-headers.ts";
import { logProblem } from "../support/log.ts";
import { TransportError, uniformTimeouts } from "../transport/contract.ts";
import { sendToUri } from "../transport/fetch.ts";
import { compileHeaderEdits } from "./rewriting/header-edits.ts";
import { escapeInPath } from "./rewriting/uri-template.ts";

/** A body cannot be read without these. */
const BODY_HEADERS = ["content-type", "content-encoding"];

const headerNames = z.array(headerName).default([]);

const schema = z.object({
  uri: httpUri,
  request_method: z.enum(["GET", "POST"]).default("GET"),
  request_headers: headerNames,
  upstream_headers: headerNames,
  client_headers: headerNames,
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

const nameSet = (names: readonly string[]) => new Set(names.map((name) => name.toLowerCase()));

function copyHeaders(names: ReadonlySet<string>, from: HeaderMap, to = new HeaderMap()): HeaderMap {
  for (const [name, value] of from) if (names.has(name)) to.append(name, value);
  return to;
}

function describeRequest({ arrival, target, host, clientAddress }: RequestContext, headers: HeaderMap): void {
  headers.set("x-forwarded-proto", target.scheme);
  headers.set("x-forwarded-method", arrival.method);
  headers.set("x-forwarded-host", host);
  // The path that the route matched, so that `/%61dmin` cannot slip past a rule about `/admin`.
  headers.set("x-forwarded-uri", withQuery(escapeInPath(target.decoded), target.query));
  if (clientAddress === undefined) headers.delete("x-forwarded-for");
  else headers.set("x-forwarded-for", clientAddress);
}

export const forwardAuth = defineBuiltin({
  name: "forward-auth",
  priority: 2002,
  templateFields: ["extra_headers"],
  schema,
  create(config) {
    const { request_method: method, max_req_body_size: bodyLimit } = config;
    const toService = nameSet([...config.request_headers, HOPS_HEADER, ...(method === "POST" ? BODY_HEADERS : [])]);
    const toUpstream = nameSet(config.upstream_headers);
    const toClient = nameSet([...config.client_headers, ...BODY_HEADERS]);
    // Many servers read `_` in a header's name as `-`, so a client may send neither spelling.
    const dashed = (name: string) => name.replaceAll("_", "-");
    const reserved = new Set([...toUpstream].map(dashed));
    const addExtraHeaders = compileHeaderEdits({ set: config.extra_headers });
    const timeouts = uniformTimeouts(config.timeout);

    async function ask(context: RequestContext): Promise<Reply | undefined> {
      const body = method === "POST" ? await context.body.readIfItFits(bodyLimit) : null;
      if (body === undefined)
        throw new GatewayError(413, `the request body is larger than max_req_body_size (${bodyLimit} bytes)`);
      const headers = copyHeaders(toService, context.headers);
      describeRequest(context, headers);
      addExtraHeaders(headers, context);
      try {
        return await sendToUri(config.uri, { method, headers, body, timeouts, signal: context.signal });
      } catch (error) {
        if (!(error instanceof TransportError)) throw error;
        logProblem("forward_auth_failed", { route: context.routeId, cause: error.message });
        return undefined;
      }
    }

    return {
      async access(context) {
        const reply = await ask(context);
        if (!reply && !config.allow_degradation)
          return errorReply(config.status_on_error, "the authorization service could not be reached");
        if (reply && reply.status >= 300) return { ...reply, headers: copyHeaders(toClient, reply.headers) };

        context.isPersonal = true;
        for (const [name] of context.headers) if (reserved.has(dashed(name))) context.headers.delete(name);
        if (reply) {
          discardBody(reply);
          copyHeaders(toUpstream, reply.headers, context.headers);
        }
        return undefined;
      },
    };
  },
});
