import { GatewayError } from "../http/gateway-error.ts";
import { errorReply, jsonReply, type NodeReply } from "../http/reply.ts";
import { forward } from "../upstream/forward.ts";
import { isSampled, logRequest } from "./access-log.ts";
import type { Arrival } from "./arrival.ts";
import { RequestContext, type Surroundings } from "./context.ts";
import { replyToError } from "./failures.ts";
import { addForwardingHeaders, checkHost, settleHostAndKey } from "./forwarding-headers.ts";
import { runLogPhase, runRequestPhase, runResponsePhase } from "./phases.ts";
import { CONTROL_PREFIX, isReserved, isUnder } from "./reserved.ts";
import { checkOtherReadings, findRoute, loadBodyFields } from "./route-choice.ts";
import { type Chain, chainOf } from "./steps.ts";

const NO_STEPS = chainOf([]);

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
    settleHostAndKey(context, context.env);
    let match = isReserved(context.target.decoded) ? undefined : findRoute(context);
    if (match instanceof Promise) match = await match;
    context.match = match;
    const check = checkOtherReadings(context);
    if (check) await check;
    const plan = match && compiled.planFor(match.record);
    context.plan = plan;
    chain = plan?.chain ?? NO_STEPS;
    const vouched = match ? compiled.vouched.onRoute(match.record) : global.vouchesFor;
    context.headers.withhold(vouched);
    addForwardingHeaders(context);
    if (global.readsBody || chain.readsBody) await loadBodyFields(context);

    let answer = runRequestPhase("rewrite", global.rewrite, context);
    if (answer instanceof Promise) answer = await answer;
    answer ??= runRequestPhase("rewrite", chain.rewrite, context);
    if (answer instanceof Promise) answer = await answer;

    const consumerChain = !answer && plan && context.consumer && compiled.chainFor(plan, context.consumer.record);
    // The guards of other consumers are of no more account.
    if (vouched.length > 0 && !answer)
      context.headers.withhold([global, chain, consumerChain || NO_STEPS].flatMap(({ vouchesFor }) => vouchesFor));
    if (consumerChain) {
      chain = consumerChain;
      if (chain.readsBody) await loadBodyFields(context);
      answer = await runRequestPhase("rewrite", chain.rewrite, context);
    }

    for (const step of global.prepare) step.phases.prepare?.(context);
    for (const step of chain.prepare) step.phases.prepare?.(context);
    answer ??= runRequestPhase("access", global.access, context);
    if (answer instanceof Promise) answer = await answer;
    answer ??= runRequestPhase("access", chain.access, context);
    if (answer instanceof Promise) answer = await answer;

    const host = context.headers.get("host");
    if (!answer && host !== context.target.authority) checkHost(host);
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
