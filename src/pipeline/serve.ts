import { GatewayError } from "../http/gateway-error.ts";
import { errorReply, jsonReply, type NodeReply } from "../http/reply.ts";
import { readBodyFields } from "../routing/body-fields.ts";
import { NEEDS_BODY, type RouteMatch } from "../routing/route-table.ts";
import { forward } from "../upstream/forward.ts";
import { isSampled, logRequest } from "./access-log.ts";
import type { Arrival } from "./arrival.ts";
import { RequestContext, type Surroundings } from "./context.ts";
import { replyToError } from "./failures.ts";
import { addForwardingHeaders, removeUntrustedHeaders } from "./forwarding-headers.ts";
import { runLogPhase, runRequestPhase, runResponsePhase } from "./phases.ts";
import { CONTROL_PREFIX, isReserved, isUnder } from "./reserved.ts";
import { type Chain, chainOf } from "./steps.ts";

const NO_STEPS = chainOf([]);

async function loadBodyFields(context: RequestContext): Promise<void> {
  context.bodyFields ??= await readBodyFields(context.body, context.headers.get("content-type"));
}

function findRoute(context: RequestContext): RouteMatch | typeof NEEDS_BODY | undefined {
  return context.compiled.routes.match(context, (candidate) => {
    context.match = candidate;
  });
}

function noRoute({ target }: RequestContext, presentedKey: boolean): NodeReply {
  if (!isUnder(target.decoded, CONTROL_PREFIX)) return errorReply(404, "404 Route Not Found");
  return jsonReply(401, {
    error_msg: "failed to check token",
    description: presentedKey ? "wrong apikey" : "missing apikey",
  });
}

/** Routes a request and takes it through the plugins to its upstream, in APISIX's order. It never rejects. */
export async function serve(arrival: Arrival, surroundings: Surroundings): Promise<NodeReply> {
  const context = new RequestContext(arrival, surroundings);
  const { compiled } = context;
  const { global } = compiled;
  let chain: Chain = NO_STEPS;

  try {
    // As in nginx. A node's echo would show the client every credential that the gateway had added.
    if (arrival.method === "TRACE") throw new GatewayError(405, "TRACE is not allowed");
    removeUntrustedHeaders(context);
    let match = isReserved(context.target.decoded) ? undefined : findRoute(context);
    if (match === NEEDS_BODY) match = await loadBodyFields(context).then(() => findRoute(context));
    context.match = match as RouteMatch | undefined;
    const plan = context.match && compiled.planFor(context.match.record);
    context.plan = plan;
    chain = plan?.chain ?? NO_STEPS;
    addForwardingHeaders(context);
    if (global.readsBody || chain.readsBody) await loadBodyFields(context);

    let answer = runRequestPhase("rewrite", global.rewrite, context);
    if (answer instanceof Promise) answer = await answer;
    answer ??= runRequestPhase("rewrite", chain.rewrite, context);
    if (answer instanceof Promise) answer = await answer;

    const consumerChain = !answer && plan && context.consumer && compiled.chainFor(plan, context.consumer.record);
    if (consumerChain) {
      chain = consumerChain;
      if (chain.readsBody) await loadBodyFields(context);
      answer = await runRequestPhase("rewrite", chain.rewrite, context);
    }

    answer ??= runRequestPhase("access", global.access, context);
    if (answer instanceof Promise) answer = await answer;
    answer ??= runRequestPhase("access", chain.access, context);
    if (answer instanceof Promise) answer = await answer;

    context.reply =
      answer ??
      (plan
        ? await forward(context.pool ?? compiled.poolOf(plan), context, plan.timeouts)
        : noRoute(context, context.headers.has("x-api-key")));
  } catch (error) {
    context.reply = replyToError(error, { route: context.routeId });
  }

  if (global.response.length > 0) await runResponsePhase(global.response, context);
  if (chain.response.length > 0) await runResponsePhase(chain.response, context);
  runLogPhase(global.log, context);
  runLogPhase(chain.log, context);
  if (isSampled(context.env)) logRequest(context);
  return context.reply;
}
