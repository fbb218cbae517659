import { actionUri } from "../config/nodes.ts";
import { LONGEST_OPENWHISK_WAIT, type OpenWhiskConfig } from "../config/schemas/functions.ts";
import type { Bindings } from "../env.ts";
import { toBytes, toText } from "../http/bytes.ts";
import { HeaderMap } from "../http/header-map.ts";
import { type NodeReply, readBody } from "../http/reply.ts";
import { overMaxBodySize } from "../http/request-body.ts";
import { childOf, isObject, valueAt } from "../support/json.ts";
import { TransportError } from "../transport/contract.ts";
import type { FunctionCaller } from "./contract.ts";
import { basicAuthorization, FunctionEndpoint } from "./endpoint.ts";
import { headOfResult, parseJson } from "./results.ts";

/** OpenWhisk's own limit is 1 MB, unless its operator has raised it. */
const RESULT_LIMIT = 8 * 1024 * 1024;
/** The gateway chose the credentials and the action, so these are no fault of the client's. */
const MISCONFIGURED = [401, 403, 404];

/** An action's result may name the status, headers and body. What it leaves out comes from OpenWhisk's reply. */
function replyOf(result: unknown, raw: Uint8Array, fallbackStatus: number): NodeReply & { body: Uint8Array } {
  const head = headOfResult(isObject(result) ? result : {});
  if (!head) throw new TransportError("malformed", "the action's statusCode or one of its headers is malformed");
  const { status = fallbackStatus, headers } = head;
  const body = childOf(result, "body") ?? undefined;
  const isText = typeof body === "string";
  if (!headers.has("content-type"))
    headers.set("content-type", isText ? "text/plain; charset=utf-8" : "application/json");
  return { status, headers, body: body === undefined ? raw : toBytes(isText ? body : `${JSON.stringify(body)}\n`) };
}

function errorOf(answer: unknown): string | undefined {
  const error = childOf(answer, "error") ?? valueAt(answer, ["response", "result", "error"]);
  return typeof error === "string" ? error : JSON.stringify(error);
}

/** Runs an action with the client's body as its parameters. As in APISIX, nothing else of the request is sent. */
export function openWhiskCaller(config: OpenWhiskConfig, env: Bindings): FunctionCaller {
  const endpoint = new FunctionEndpoint(actionUri(config), config, env);
  const authorization = basicAuthorization(config.service_token);
  const { max_req_body_size: limit } = config;

  return async (request, options) => {
    const { memory } = request.body;
    const body = await request.body.readIfItFits(limit);
    if (!body) throw overMaxBodySize(limit);
    const wait = Math.min(Math.ceil(endpoint.timeoutsFor(options).read), LONGEST_OPENWHISK_WAIT);
    const message = {
      method: "POST",
      path: endpoint.pathFor(undefined),
      query: `blocking=true&result=${config.result}&timeout=${wait}`,
      headers: HeaderMap.of({ authorization, "content-type": "application/json", "accept-encoding": "identity" }),
      body,
      memory,
    };
    const answer = await endpoint.send(message, { ...options, isProbe: false });
    const raw = await readBody(answer, RESULT_LIMIT, memory);
    if (!raw) throw new TransportError("malformed", `the reply is larger than ${RESULT_LIMIT} bytes`);
    memory.release(raw);

    const { status, headers } = answer;
    const parsed = parseJson(toText(raw));
    const failed = status >= 500 || MISCONFIGURED.includes(status);
    if (failed) {
      const requestId = headers.get("x-openwhisk-activation-id") ?? headers.get("x-request-id");
      endpoint.logFailure(status, { code: errorOf(parsed), requestId });
    }
    if (parsed === undefined) throw new TransportError("malformed", `OpenWhisk answered ${status} with no JSON`);
    // An activation record has a statusCode too, which is not HTTP's.
    const reply = replyOf(config.result ? parsed : undefined, raw, status);
    memory.holdBytes(reply.body);
    return { ...reply, failed };
  };
}
