import { GatewayError } from "../http/gateway-error.ts";
import { jsonReply, toResponse } from "../http/reply.ts";
import { replyToError } from "../pipeline/failures.ts";
import type { JsonObject } from "../support/json.ts";

export const json = (status: number, value: unknown): Response => toResponse(jsonReply(status, value));

/** An error whose body has more than `error_msg`. */
export class AdminError extends Error {
  readonly status: number;
  readonly body: JsonObject;

  constructor(status: number, body: JsonObject) {
    super(String(body.error_msg ?? body.message));
    this.status = status;
    this.body = body;
  }
}

export const badRequest = (message: string) => new GatewayError(400, message);
export const keyNotFound = () => new AdminError(404, { message: "Key not found" });

export function wrongMethod({ req }: { req: { method: string } }): never {
  throw new GatewayError(405, `not supported \`${req.method}\` method for this path`);
}

export function errorResponse(error: unknown): Response {
  return error instanceof AdminError ? json(error.status, error.body) : toResponse(replyToError(error));
}

/** The array is there only when it has something to say, so the envelope is otherwise APISIX's. */
export const withWarnings = (warnings: readonly string[]) => (warnings.length > 0 ? { warnings } : {});
