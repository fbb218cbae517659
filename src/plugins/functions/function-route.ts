import type { FunctionCaller } from "../../functions/contract.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import type { BuiltinPhases } from "../../pipeline/builtin.ts";
import { TransportError } from "../../transport/contract.ts";

/** Answers the request with one call of a function: no retry, and 503 for a failed call, as in APISIX. */
export function answerWithFunction(call: FunctionCaller, id: string): BuiltinPhases {
  const host = URL.parse(id)?.hostname ?? id;
  return {
    async access(context) {
      // traffic-split has sent this request to an upstream.
      if (context.pool) return undefined;
      const startedAt = Date.now();
      const note = (status: number) =>
        context.attempts.push({ node: id, host, status, startedAt, endedAt: Date.now() });
      try {
        const reply = await call(context, { signal: context.signal });
        note(reply.status);
        return reply;
      } catch (error) {
        if (!(error instanceof TransportError)) throw error;
        note(503);
        throw new GatewayError(503, "the function could not be called", `${id}: ${error.message}`);
      }
    },
  };
}
