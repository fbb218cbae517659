import { functionId } from "../../config/nodes.ts";
import type { FunctionKind } from "../../config/schemas/functions.ts";
import type { FunctionCaller } from "../../functions/contract.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import type { RequestExchange } from "../../pipeline/exchange.ts";
import { runSendPhase } from "../../pipeline/sending.ts";
import type { Phases } from "../../plugin-api/index.ts";
import type { JsonObject } from "../../support/json.ts";
import { CLIENT_LEFT } from "../../transport/call.ts";
import { TransportError } from "../../transport/contract.ts";
import { observed } from "../../upstream/observed.ts";

/** Answers the request with one call of a function: no retry, and 503 for a failed call, as in APISIX. */
export function answerWithFunction(call: FunctionCaller, kind: FunctionKind, stored: JsonObject): Phases {
  const id = functionId({ [kind]: stored });
  const hasOwnTimeout = stored.timeout !== undefined;
  const host = URL.parse(id)?.hostname ?? id;

  async function send(context: RequestExchange) {
    const startedAt = Date.now();
    const note = (status: number) =>
      context.attempts.push({
        upstream: undefined,
        node: id,
        host,
        status,
        isHedge: false,
        startedAt,
        endedAt: Date.now(),
      });
    try {
      const timeouts = hasOwnTimeout ? undefined : context.plan?.timeouts;
      const options = { signal: context.signal, timeouts, hasOwnTimeout, mayListenLate: true };
      const reply = await (context.observers
        ? observed(context.observers, context, { upstream: undefined, node: id, isHedge: false }, (own) =>
            call(own, options),
          )
        : call(context, options));
      note(reply.status);
      reply.isFromUpstream = true;
      return reply;
    } catch (error) {
      if (error instanceof GatewayError && error.status === CLIENT_LEFT) note(CLIENT_LEFT);
      if (!(error instanceof TransportError)) throw error;
      note(503);
      throw new GatewayError(503, "the function could not be called", `${id}: ${error.message}`);
    }
  }

  return {
    // With a pool, traffic-split has sent this request to an upstream.
    access: (context: RequestExchange) => (context.pool ? undefined : runSendPhase(context, () => send(context))),
  };
}
