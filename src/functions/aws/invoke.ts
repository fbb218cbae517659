import { lambdaEndpoint } from "../../config/nodes.ts";
import type { IamConfig, InvokeConfig, LambdaConfig } from "../../config/schemas/functions.ts";
import { toBytes } from "../../http/bytes.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { discardBody, emptyReply, errorReply, type NodeReply, readBody } from "../../http/reply.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import { logProblem } from "../../support/log.ts";
import type { FunctionCaller } from "../contract.ts";
import { FunctionEndpoint } from "../endpoint.ts";
import { toEvent, toReply } from "./events.ts";
import { signMessage } from "./signing.ts";

const MiB = 1024 * 1024;
const EVENT_LIMIT = { RequestResponse: 6 * MiB, Event: MiB };
const RESULT_LIMIT = 7 * MiB;

/** The client learns nothing of the cause: Lambda's text holds stack traces and account numbers. */
function failure(name: string, status: number, cause: string): NodeReply {
  logProblem("lambda_invoke_failed", { function: name, cause });
  const reply = errorReply(status, status === 429 ? "the function is throttled" : "the function failed");
  return { ...reply, failed: status !== 429 && status !== 413 };
}

async function translate(name: string, answer: NodeReply, memory: RequestMemory): Promise<NodeReply> {
  const { status, headers } = answer;
  const functionError = headers.get("x-amz-function-error");
  if (status !== 200 || functionError !== null) discardBody(answer);
  if (functionError !== null) return failure(name, 502, `the function threw (${functionError})`);
  if (status === 202) return emptyReply(202);
  if (status === 204) return emptyReply(200);
  if (status !== 200) {
    const passes = status === 429 || status === 413 || status >= 500;
    return failure(
      name,
      passes ? status : 502,
      `Lambda answered ${status} ${headers.get("x-amzn-errortype") ?? ""}`.trim(),
    );
  }

  const payload = await readBody(answer, RESULT_LIMIT, memory);
  if (!payload) return failure(name, 502, "the result is larger than Lambda allows");
  memory.release(payload);
  let reply: NodeReply;
  try {
    reply = toReply(payload);
  } catch {
    return failure(name, 502, "the result is not a valid HTTP response");
  }
  if (reply.body instanceof Uint8Array) memory.holdBytes(reply.body);
  return reply;
}

export function invokeCaller(config: LambdaConfig, invoke: InvokeConfig, credentials: IamConfig): FunctionCaller {
  const iam = { ...credentials, service: "lambda" };
  const endpoint = new FunctionEndpoint(config.function_uri ?? lambdaEndpoint(iam.aws_region), config);
  const path = endpoint.pathFor(`2015-03-31/functions/${encodeURIComponent(invoke.function_name)}/invocations`);
  const query = endpoint.queryFor(invoke.qualifier ? `Qualifier=${encodeURIComponent(invoke.qualifier)}` : "");
  const limit = EVENT_LIMIT[invoke.type];
  const tooLarge = () =>
    new GatewayError(413, `the request makes an event larger than Lambda's limit of ${limit} bytes`);

  const send: FunctionCaller = async (request, options) => {
    const { memory } = request.body;
    if (!(await request.body.read(limit))) throw tooLarge();
    const body = toBytes(JSON.stringify(toEvent(request, await endpoint.wholeBody(request.body), new Date())));
    if (body.length > limit) throw tooLarge();
    memory.holdBytes(body);

    // An Event call says nothing of how the function ran, so its probe only checks that it could be made.
    const type = options.isProbe && invoke.type === "Event" ? "DryRun" : invoke.type;
    const headers = HeaderMap.of({ "content-type": "application/json", "accept-encoding": "identity" });
    const message = { method: "POST", path, query, headers, body };
    try {
      await signMessage(message, {
        origin: endpoint.url.origin,
        body,
        iam,
        amazonHeaders: { "x-amz-invocation-type": type },
      });
      return await endpoint.send(message, options, false);
    } finally {
      memory.release(body);
    }
  };
  return async (request, options) => translate(invoke.function_name, await send(request, options), request.body.memory);
}
