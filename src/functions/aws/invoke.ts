import { awsEndpoint, scopeOf } from "../../config/aws-scope.ts";
import type { IamConfig, InvokeConfig, LambdaConfig } from "../../config/schemas/functions.ts";
import type { Bindings } from "../../env.ts";
import { toBytes, toText } from "../../http/bytes.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { discardBody, emptyReply, type NodeReply, readBody } from "../../http/reply.ts";
import type { RequestMemory } from "../../http/request-memory.ts";
import type { ClientRequest, FunctionCaller, FunctionOptions } from "../contract.ts";
import { parseJson } from "../results.ts";
import { EVENT_FORMATS } from "./events.ts";
import { errorCodeOf, failedReply, InvocationError, logInvocation, thrownError } from "./failures.ts";
import { RESULT_LIMIT, replyOfResult } from "./results.ts";
import { SignedEndpoint } from "./signed-endpoint.ts";
import { streamedReply } from "./stream.ts";

const MiB = 1024 * 1024;
const EVENT_LIMIT = { RequestResponse: 6 * MiB, Event: MiB };
const ERROR_REPORT_LIMIT = MiB / 4;

async function bufferedReply(answer: NodeReply, invoke: InvokeConfig, memory: RequestMemory): Promise<NodeReply> {
  const functionError = answer.headers.get("x-amz-function-error");
  if (functionError !== null) {
    // The call has failed whether or not its report can be read.
    const report = await readBody(answer, ERROR_REPORT_LIMIT, memory).catch(() => undefined);
    if (report) memory.release(report);
    throw thrownError(report && parseJson(toText(report)), functionError);
  }
  const payload = await readBody(answer, RESULT_LIMIT, memory);
  if (!payload) throw new InvocationError("the result is larger than Lambda allows");
  memory.release(payload);
  return replyOfResult(payload, invoke.payload, memory);
}

/** For a status other than 200, with which the function has not run, or not yet. */
function replyWithoutResult(name: string, answer: NodeReply): NodeReply {
  const { status, headers } = answer;
  discardBody(answer);
  if (status === 202) return emptyReply(202);
  if (status === 204) return emptyReply(200);
  logInvocation(name, answer, `Lambda answered ${status} ${errorCodeOf(headers) ?? ""}`.trim());
  return failedReply(status === 429 || status === 413 || status >= 500 ? status : 502);
}

/** The frames that a stream is made of go to the client when it does. */
const handOverWith = (frames: NodeReply) =>
  function (this: NodeReply) {
    frames.handOver?.();
    return this.body;
  };

export function invokeCaller(
  config: LambdaConfig,
  invoke: InvokeConfig,
  iam: IamConfig,
  env: Bindings,
): FunctionCaller {
  const name = invoke.function_name;
  const uri = config.function_uri ?? awsEndpoint("lambda", scopeOf(config).region);
  const endpoint = new SignedEndpoint(uri, config, iam, env);
  const [version, operation] = invoke.stream
    ? ["2021-11-15", "response-streaming-invocations"]
    : ["2015-03-31", "invocations"];
  const path = endpoint.pathFor(`${version}/functions/${encodeURIComponent(name)}/${operation}`);
  const query = endpoint.queryFor(invoke.qualifier ? `Qualifier=${encodeURIComponent(invoke.qualifier)}` : "");
  const limit = EVENT_LIMIT[invoke.type];
  const tooLarge = () =>
    new GatewayError(413, `the request makes an event larger than Lambda's limit of ${limit} bytes`);

  async function eventFor(request: ClientRequest): Promise<Uint8Array> {
    if (!(await request.body.read(limit))) throw tooLarge();
    const event = EVENT_FORMATS[invoke.payload](request, await endpoint.wholeBody(request.body), new Date());
    const bytes = toBytes(JSON.stringify(event));
    if (bytes.length > limit) throw tooLarge();
    return request.body.memory.holdBytes(bytes);
  }

  function send(request: ClientRequest, body: Uint8Array, options: FunctionOptions): Promise<NodeReply> {
    // An Event call says nothing of how the function ran, so its probe only checks that it could be made.
    const type = options.isProbe && invoke.type === "Event" ? "DryRun" : invoke.type;
    const headers = HeaderMap.of({ "content-type": "application/json", "accept-encoding": "identity" });
    const message = { method: "POST", path, query, headers, body, memory: request.body.memory };
    const amazonHeaders = { "x-amz-invocation-type": type };
    // Lambda's status and the end of its body are not the function's, so the transport must act on neither.
    return endpoint.sendSigned(
      message,
      { ...options, isProbe: false, onEnd: undefined },
      { request, body, amazonHeaders },
    );
  }

  async function translate(answer: NodeReply, read: () => Promise<NodeReply>): Promise<NodeReply> {
    if (answer.status !== 200) return replyWithoutResult(name, answer);
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof InvocationError)) throw error;
      logInvocation(name, answer, error);
      return failedReply(502);
    }
  }

  return async (request, options) => {
    const { memory } = request.body;
    const event = await eventFor(request);
    const patience = options.isProbe ? Date.now() + endpoint.timeoutsFor(options).read / 2 : undefined;
    const onEnd = (failure?: Error) => {
      memory.release(event);
      options.onEnd?.(failure);
    };
    let reply: NodeReply | undefined;
    try {
      const answer = await send(request, event, options);
      // A stream's call keeps the event alive to its end. A result is short-lived, and needs the room.
      if (!invoke.stream) memory.release(event);
      reply = await translate(answer, () =>
        invoke.stream
          ? streamedReply(answer, { invoke, method: request.method, memory, onEnd, watchUntil: patience })
          : bufferedReply(answer, invoke, memory),
      );
      if (reply.body instanceof ReadableStream) reply.handOver = handOverWith(answer);
      return reply;
    } finally {
      if (!(reply?.body instanceof ReadableStream)) onEnd();
    }
  };
}
