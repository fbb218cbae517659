import type { HeaderMap } from "../../http/header-map.ts";
import { errorReply, type NodeReply } from "../../http/reply.ts";
import { childOf } from "../../support/json.ts";
import { describeError, logProblem } from "../../support/log.ts";

/** An invocation went wrong after Lambda had taken it. The message is for the log. */
export class InvocationError extends Error {}

/** The header may go on with a colon and a URL. */
export const errorCodeOf = (headers: HeaderMap): string | undefined =>
  headers.get("x-amzn-errortype")?.split(":", 1)[0];

/** `details` is the runtime's report of the error, of which the stack trace is left to the function's own log. */
export function thrownError(details: unknown, fallbackType: unknown): InvocationError {
  const type = childOf(details, "errorType") ?? fallbackType;
  const message = typeof details === "string" ? details : childOf(details, "errorMessage");
  const parts = [type, message].filter((part) => typeof part === "string" && part !== "");
  return new InvocationError(`the function threw ${parts.join(": ")}`);
}

export function logInvocation(name: string, answer: NodeReply, cause: unknown): void {
  const requestId = answer.headers.get("x-amzn-requestid") ?? undefined;
  logProblem("lambda_invoke_failed", { function: name, cause: describeError(cause), request_id: requestId });
}

/** The client learns nothing of the cause: Lambda's text holds stack traces and account numbers. */
export function failedReply(status: number): NodeReply {
  const reply = errorReply(status, status === 429 ? "the function is throttled" : "the function failed");
  return { ...reply, failed: status !== 429 && status !== 413 };
}
