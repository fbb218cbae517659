import type { RequestExchange } from "./exchange.ts";
import { type Outcome, runRewritePhase } from "./phases.ts";
import { loadBodyFields } from "./route-choice.ts";
import { type Chain, NO_STEPS } from "./steps.ts";

/** Takes up the steps of the route that has been chosen, and withholds the headers that its guards fill in. */
export function adoptRoute(exchange: RequestExchange): void {
  const { compiled, match } = exchange;
  exchange.plan = match && compiled.planFor(match.record);
  exchange.chain = exchange.plan?.chain ?? NO_STEPS;
  exchange.vouched = match ? compiled.vouched.onRoute(match.record) : compiled.global.vouchesFor;
  exchange.headers.withhold(exchange.vouched);
  if (exchange.chain.hasBuffer || compiled.global.hasBuffer) compiled.prepareMasking();
}

function consumerChainOf({ compiled, plan, consumer }: RequestExchange): Chain | undefined {
  const chain = plan && consumer && compiled.chainFor(plan, consumer);
  if (chain?.hasBuffer) compiled.prepareMasking();
  return chain;
}

function switchChain(exchange: RequestExchange, consumers: Chain | undefined): Outcome {
  const routes = exchange.plan?.chain ?? NO_STEPS;
  exchange.chain = consumers ?? routes;
  exchange.chainOwner = exchange.consumer;
  // The guards of other consumers are of no more account.
  if (exchange.vouched.length > 0 || consumers?.vouchesFor.length)
    exchange.headers.withhold([exchange.compiled.global, routes, exchange.chain].flatMap((chain) => chain.vouchesFor));
  if (!consumers) return undefined;
  const rewrite = () => runRewritePhase(consumers.rewrite, exchange);
  return consumers.readsBody ? loadBodyFields(exchange).then(rewrite) : rewrite();
}

/** Puts the consumer's plugins over the route's, and runs the rewrite phase of those that it adds. */
export function adoptConsumer(exchange: RequestExchange): Outcome {
  const chain = exchange.compiled.plugins.loading(consumerChainOf, exchange);
  return chain instanceof Promise
    ? chain.then((loaded) => switchChain(exchange, loaded))
    : switchChain(exchange, chain);
}
