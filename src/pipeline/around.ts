import { discardBody, type NodeReply } from "../http/reply.ts";
import { hooks } from "../plugin-api/index.ts";
import { answerOf, asReply } from "./answers.ts";
import type { RequestExchange } from "./exchange.ts";
import { replyToError } from "./failures.ts";
import { applies, failureOf } from "./phases.ts";
import type { Step } from "./steps.ts";

/** Runs a step's `around` or `send` handler, with `rest` as what lies inside it. */
export async function runAround(
  phase: "around" | "send",
  step: Step,
  exchange: RequestExchange,
  rest: () => NodeReply | Promise<NodeReply>,
): Promise<NodeReply> {
  const outerSignal = exchange.signal;
  let inner: AbortController | undefined;
  let innerReply: NodeReply | undefined;
  let hasReturned = false;

  async function next(): Promise<NodeReply> {
    if (inner || hasReturned) throw new Error("next() may be called once, before the handler returns");
    const controller = new AbortController();
    inner = controller;
    if (outerSignal.aborted) controller.abort();
    else outerSignal.addEventListener("abort", () => controller.abort());
    exchange.signal = controller.signal;
    try {
      innerReply = await rest();
    } catch (error) {
      innerReply = replyToError(error, { route: exchange.routeId });
    }
    if (hasReturned) discardBody(innerReply);
    else if (!outerSignal.aborted) exchange.reply = innerReply;
    return innerReply;
  }

  try {
    if (!applies(step, exchange)) return await next();
    const answer = await step.phases[hooks[phase]]?.(exchange, next);
    if (!answer) throw new Error(`${phase === "send" ? "a" : "an"} ${phase} handler must return a response`);
    // `_meta.error_response` is for the plugin's own refusals, not for the upstream's.
    const reply = asReply(answer);
    if (reply.status !== innerReply?.status) return reply.isFromUpstream ? reply : answerOf(step, reply);
    reply.isFromUpstream ??= innerReply.isFromUpstream;
    return reply;
  } catch (error) {
    if (innerReply) discardBody(innerReply);
    return answerOf(step, failureOf(step, exchange, error));
  } finally {
    hasReturned = true;
    if (inner && !innerReply) {
      exchange.isAbandoned = true;
      inner.abort();
    }
    if (!outerSignal.aborted) exchange.signal = outerSignal;
  }
}
