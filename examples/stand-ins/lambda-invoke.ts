import { randomUUID } from "node:crypto";
import { errorReport, runStreaming } from "./lambda-stream.ts";
import { type Invocation, json, type Reply } from "./stand-in.ts";

interface LambdaContext {
  functionName: string;
  functionVersion: string;
  awsRequestId: string;
}

/** As on Lambda, nothing checks that the event is of the type a handler declares. */
export type LambdaHandler = (event: never, ...contextOrStream: never[]) => unknown;

/** By `name`, or by `name:qualifier` for a version or an alias. */
export type LambdaHandlers = Record<string, LambdaHandler>;

/** One run of a handler. */
export interface Execution {
  functionName: string;
  qualifier: string;
  type: string;
  event: unknown;
}

export const INVOKE_PATH =
  /^\/(?:2015-03-31(?=.*\/invocations$)|2021-11-15(?=.*-invocations$))\/functions\/([^/]+)\/(?:response-streaming-)?invocations$/;
export const MAX_PAYLOAD_BYTES = 6 * 1024 * 1024;
export const MAX_EVENT_PAYLOAD_BYTES = 1024 * 1024;

const LATEST = "$LATEST";

/** Answers an authenticated call to the Invoke API. */
export async function invoke(
  invocation: Invocation,
  handlers: LambdaHandlers,
  executions: Execution[],
): Promise<Reply> {
  if (invocation.method !== "POST") return awsError(404, "UnknownOperationException", "Invoke takes POST");
  const type = String(invocation.headers["x-amz-invocation-type"] ?? "RequestResponse");
  const streams = invocation.path.endsWith("/response-streaming-invocations");
  if (!["RequestResponse", "DryRun", ...(streams ? [] : ["Event"])].includes(type)) {
    return awsError(400, "ValidationException", `Unknown invocation type ${type}`);
  }

  const { functionName, qualifier } = namedFunction(invocation);
  const key = qualifier === LATEST ? functionName : `${functionName}:${qualifier}`;
  const handler = Object.hasOwn(handlers, key) ? handlers[key] : undefined;
  if (!handler) return awsError(404, "ResourceNotFoundException", `Function not found: ${key}`);
  if (type === "DryRun") return { status: 204 };

  const limit = type === "Event" ? MAX_EVENT_PAYLOAD_BYTES : MAX_PAYLOAD_BYTES;
  if (invocation.body.length > limit) {
    return awsError(413, "RequestEntityTooLargeException", `The payload is over ${limit} bytes`);
  }
  let event: unknown;
  try {
    event = JSON.parse(invocation.body.toString() || "{}");
  } catch {
    return awsError(400, "InvalidRequestContentException", "The payload is not JSON");
  }

  executions.push({ functionName, qualifier, type, event });
  const context = { functionName, functionVersion: qualifier, awsRequestId: randomUUID() };
  if (streams) {
    const headers = headersFor(context, "application/vnd.amazon.eventstream");
    return { status: 200, headers, body: runStreaming(handler, event, context) };
  }
  const result = run(handler, event, context);
  return type === "Event" ? { status: 202 } : result;
}

export function awsError(status: number, type: string, message: string): Reply {
  return json(status, { message }, { "x-amzn-errortype": type, "x-amzn-requestid": randomUUID() });
}

/** The path holds a name or an ARN, and either may end in a qualifier. */
function namedFunction({ path, query }: Invocation): Pick<Execution, "functionName" | "qualifier"> {
  const reference = decodeURIComponent(INVOKE_PATH.exec(path)?.[1] ?? "");
  const [functionName = "", suffix] = reference.replace(/^.*:function:/, "").split(":");
  return { functionName, qualifier: new URLSearchParams(query).get("Qualifier") ?? suffix ?? LATEST };
}

const headersFor = (context: LambdaContext, contentType: string) => ({
  "content-type": contentType,
  "x-amz-executed-version": context.functionVersion,
  "x-amzn-requestid": context.awsRequestId,
});

async function run(handler: LambdaHandler, event: unknown, context: LambdaContext): Promise<Reply> {
  const headers = headersFor(context, "application/json");
  // Lambda answers 200 for a function that failed; only this header tells.
  const failure = (details: object) => json(200, details, { ...headers, "x-amz-function-error": "Unhandled" });
  try {
    const body = JSON.stringify((await handler(event as never, context as never)) ?? null);
    if (Buffer.byteLength(body) <= MAX_PAYLOAD_BYTES) return { status: 200, headers, body };
    return failure({
      errorType: "Function.ResponseSizeTooLarge",
      errorMessage: "The result is over the payload limit",
    });
  } catch (thrown) {
    return failure(errorReport(thrown));
  }
}
