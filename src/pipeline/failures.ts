import { CredentialError } from "../config/keyring.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { errorReply, type Reply } from "../http/reply.ts";
import { describeError, logProblem } from "../support/log.ts";
import { TooCostlyError } from "../support/regex/matcher.ts";

/** The reply for something thrown. The client gets only a GatewayError's own message. */
export function replyToError(error: unknown, where: { route?: string | undefined; plugin?: string } = {}): Reply {
  if (error instanceof GatewayError) {
    if (error.logged !== undefined) logProblem("request_failed", { ...where, cause: error.logged });
    return errorReply(error.status, error.message, error.headers);
  }
  logProblem("request_failed", { ...where, cause: describeError(error) });
  if (error instanceof TooCostlyError) return errorReply(400, error.message);
  return error instanceof CredentialError
    ? errorReply(503, "a credential is unavailable")
    : errorReply(500, "internal error");
}
