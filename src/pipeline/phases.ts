import { discardBody, type NodeReply } from "../http/reply.ts";
import { describeError, logProblem } from "../support/log.ts";
import { answerOf } from "./answers.ts";
import type { RequestExchange } from "./exchange.ts";
import { replyToError } from "./failures.ts";
import { loadBodyFields } from "./route-choice.ts";
import type { Chain, Step } from "./steps.ts";

/** An answer, or none. It is no promise unless a step makes one, as most do not. */
export type Outcome = NodeReply | undefined | Promise<NodeReply | undefined>;

/** A filter is evaluated once a request, so that a plugin runs in all its phases or none. */
export function applies(step: Step, exchange: RequestExchange): boolean {
  if (!step.filter) return true;
  if (!exchange.state.has(step)) exchange.state.set(step, step.filter(exchange));
  return exchange.state.get(step) === true;
}

export const failureOf = (step: Step, exchange: RequestExchange, error: unknown): NodeReply =>
  replyToError(error, { route: exchange.routeId, plugin: step.name });

export function runStep(phase: "rewrite" | "access", step: Step, exchange: RequestExchange): Outcome {
  try {
    const answer = applies(step, exchange) ? step.phases[phase]?.(exchange) : undefined;
    if (!(answer instanceof Promise)) return answer ? answerOf(step, answer) : undefined;
    return answer.then(
      (settled) => (settled ? answerOf(step, settled) : undefined),
      (error: unknown) => answerOf(step, failureOf(step, exchange, error)),
    );
  } catch (error) {
    return answerOf(step, failureOf(step, exchange, error));
  }
}

/** Variables must read the body that the node will get. */
export function reloadBodyFields(exchange: RequestExchange): Promise<void> {
  exchange.hasStaleFields = false;
  exchange.bodyFields = undefined;
  return loadBodyFields(exchange);
}

/** Runs steps until one answers. */
export function runRewritePhase(steps: readonly Step[], exchange: RequestExchange, from = 0): Outcome {
  for (let index = from; index < steps.length; index++) {
    if (exchange.hasStaleFields) return reloadBodyFields(exchange).then(() => runRewritePhase(steps, exchange, index));
    const answer = runStep("rewrite", steps[index] as Step, exchange);
    if (answer instanceof Promise)
      return answer.then((settled) => settled ?? runRewritePhase(steps, exchange, index + 1));
    if (answer) return answer;
  }
  return undefined;
}

/** Changes `exchange.reply`. A step that throws replaces it with an error, which later steps still see. */
export async function runResponsePhase(steps: readonly Step[], exchange: RequestExchange): Promise<void> {
  for (const step of steps) {
    const reply = exchange.reply as NodeReply;
    try {
      const pending = applies(step, exchange) ? step.phases.response?.(exchange, reply) : undefined;
      if (pending) await pending;
    } catch (error) {
      discardBody(reply);
      exchange.reply = failureOf(step, exchange, error);
    }
  }
}

/** The runtime drops a request whose client has left, unless it has been asked to wait. Gives what ends the wait. */
export function holdForLogs(global: Chain, { chain, background }: RequestExchange): (() => void) | undefined {
  if (!global.hasBuffer && !chain.hasBuffer) return undefined;
  const logged = Promise.withResolvers<void>();
  background.waitUntil(logged.promise);
  return logged.resolve;
}

export function runLogPhase(steps: readonly Step[], exchange: RequestExchange): void {
  for (const step of steps) {
    const report = (error: unknown) =>
      logProblem("log_phase_failed", { route: exchange.routeId, plugin: step.name, cause: describeError(error) });
    try {
      const pending = applies(step, exchange) ? step.phases.log?.(exchange, exchange.reply as NodeReply) : undefined;
      if (pending) exchange.waitUntil(pending.catch(report));
    } catch (error) {
      report(error);
    }
  }
}
