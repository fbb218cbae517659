import { GatewayError } from "../http/gateway-error.ts";
import { emptyReply, type NodeReply } from "../http/reply.ts";
import { hooks } from "../plugin-api/index.ts";
import { runAccessPhase } from "./access.ts";
import { isLogged, logRequest } from "./access-log.ts";
import type { Arrival } from "./arrival.ts";
import { adoptConsumer, adoptRoute } from "./chains.ts";
import type { Compiled } from "./compiled.ts";
import type { Surroundings } from "./context.ts";
import { RequestExchange } from "./exchange.ts";
import { replyToError } from "./failures.ts";
import { addForwardingHeaders, settleHostAndKey } from "./forwarding-headers.ts";
import { measurementOf } from "./measurement.ts";
import { holdForLogs, runLogPhase, runResponsePhase, runRewritePhase } from "./phases.ts";
import { isReserved } from "./reserved.ts";
import { checkOtherReadings, findRoute, loadBodyFields } from "./route-choice.ts";
import { NO_STEPS } from "./steps.ts";

const globalChainOf = (compiled: Compiled) => compiled.global;

function countRequest(exchange: RequestExchange): void {
  const { traffic, metricOptions, background } = exchange;
  if (!traffic) return;
  const now = Date.now();
  traffic.countRequest(exchange, metricOptions && measurementOf(exchange, metricOptions, now), background, now);
}

/** Routes a request and takes it through the plugins to its upstream, in APISIX's order. It never rejects. */
export async function serve(arrival: Arrival, surroundings: Surroundings): Promise<NodeReply> {
  const exchange = new RequestExchange(arrival, surroundings);
  const { compiled, background } = exchange;
  const { plugins } = compiled;
  let global = NO_STEPS;
  let letGo: (() => void) | undefined;

  try {
    const rules = plugins.loading(globalChainOf, compiled);
    global = rules instanceof Promise ? await rules : rules;
    exchange.gatewayRole = settleHostAndKey(exchange, exchange.env);
    let match = isReserved(exchange.target.decoded) ? undefined : plugins.loading(findRoute, exchange);
    if (match instanceof Promise) match = await match;
    exchange.match = match;
    const check = plugins.loading(checkOtherReadings, exchange);
    if (check) await check;
    if (!match && arrival.original && background.passOn) {
      background.passOn(exchange.body);
      return emptyReply(404);
    }
    // As in nginx. A node's echo would show the client every credential that the gateway had added.
    if (arrival.method === "TRACE") throw new GatewayError(405, "TRACE is not allowed");
    const adoption = plugins.loading(adoptRoute, exchange);
    if (adoption) await adoption;
    addForwardingHeaders(exchange);
    letGo = holdForLogs(global, exchange);
    if (global.readsBody || exchange.chain.readsBody) await loadBodyFields(exchange);

    let answer = runRewritePhase(global.rewrite, exchange);
    if (answer instanceof Promise) answer = await answer;
    answer ??= runRewritePhase(exchange.chain.rewrite, exchange);
    if (answer instanceof Promise) answer = await answer;
    answer ??= adoptConsumer(exchange);
    if (answer instanceof Promise) answer = await answer;

    letGo ??= holdForLogs(global, exchange);
    for (const step of global.prepare) step.phases[hooks.prepare]?.(exchange);
    for (const step of exchange.chain.prepare) step.phases[hooks.prepare]?.(exchange);
    exchange.reply = answer ?? (await runAccessPhase(exchange));
  } catch (error) {
    exchange.reply = replyToError(error, { route: exchange.routeId });
  }

  const { chain } = exchange;
  if (global.response.length > 0) await runResponsePhase(global.response, exchange);
  if (chain.response.length > 0) await runResponsePhase(chain.response, exchange);
  runLogPhase(global.log, exchange);
  runLogPhase(chain.log, exchange);
  countRequest(exchange);
  letGo?.();
  if (isLogged(exchange)) logRequest(exchange);
  return exchange.end ? exchange.end.follow(exchange.reply) : exchange.reply;
}
