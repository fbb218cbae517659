import { GatewayError } from "../http/gateway-error.ts";
import { errorReply, jsonReply, type NodeReply } from "../http/reply.ts";
import { hooks } from "../plugin-api/index.ts";
import { CLIENT_LEFT } from "../transport/call.ts";
import { forward } from "../upstream/forward.ts";
import { runAround } from "./around.ts";
import { adoptConsumer } from "./chains.ts";
import type { RequestExchange } from "./exchange.ts";
import { checkHost } from "./forwarding-headers.ts";
import { reloadBodyFields, runStep } from "./phases.ts";
import { isControlCall } from "./reserved.ts";
import { runSendPhase } from "./sending.ts";
import type { Step } from "./steps.ts";

function noRoute({ method, target, headers }: RequestExchange): NodeReply {
  if (!isControlCall(method, target.decoded)) return errorReply(404, "404 Route Not Found");
  return jsonReply(401, {
    error_msg: "failed to check token",
    description: headers.has("x-api-key") ? "wrong apikey" : "missing apikey",
  });
}

function send(exchange: RequestExchange): NodeReply | Promise<NodeReply> {
  const { compiled, plan } = exchange;
  const host = exchange.headers.get("host");
  if (host !== exchange.target.authority) checkHost(host);
  if (!plan) return noRoute(exchange);
  return runSendPhase(exchange, () => forward(exchange.pool ?? compiled.poolOf(plan), exchange, plan.timeouts));
}

const accessSteps = ({ compiled: { global }, chain }: RequestExchange) =>
  global.access.length === 0 ? chain.access : [...global.access, ...chain.access];

/** A consumer that is identified after the rewrite phase still gets its own plugins, and cannot slip past its guards. */
async function resumeAsConsumer(exchange: RequestExchange, done: readonly Step[]): Promise<NodeReply> {
  const prepared = exchange.chain.prepare;
  const answer = await adoptConsumer(exchange);
  for (const step of exchange.chain.prepare) if (!prepared.includes(step)) step.phases[hooks.prepare]?.(exchange);
  const rest = accessSteps(exchange).filter((step) => !done.includes(step));
  return answer ?? runAccessPhase(exchange, [...done, ...rest], done.length);
}

/** Runs steps until one answers, and sends the request to its upstream if none does. */
export function runAccessPhase(
  exchange: RequestExchange,
  steps = accessSteps(exchange),
  from = 0,
): NodeReply | Promise<NodeReply> {
  for (let index = from; ; index++) {
    if (exchange.isAbandoned) throw new GatewayError(CLIENT_LEFT, "the request has been answered");
    if (exchange.hasStaleFields) return reloadBodyFields(exchange).then(() => runAccessPhase(exchange, steps, index));
    if (exchange.consumer !== exchange.chainOwner) return resumeAsConsumer(exchange, steps.slice(0, index));
    const step = steps[index];
    if (!step) return send(exchange);
    if (step.phases[hooks.around])
      return runAround("around", step, exchange, () => runAccessPhase(exchange, steps, index + 1));
    const answer = runStep("access", step, exchange);
    if (answer instanceof Promise)
      return answer.then((settled) => settled ?? runAccessPhase(exchange, steps, index + 1));
    if (answer) return answer;
  }
}
