import { toBytes } from "../http/bytes.ts";
import { discardBody, fromResponse, type NodeReply, replaceBody } from "../http/reply.ts";
import { describeError, logProblem } from "../support/log.ts";
import type { RequestContext } from "./context.ts";
import { replyToError } from "./failures.ts";
import type { Step } from "./steps.ts";

type Outcome = NodeReply | undefined;

/** A filter is evaluated once a request, so that a plugin runs in all its phases or none. */
function applies(step: Step, context: RequestContext): boolean {
  if (!step.filter) return true;
  if (!context.state.has(step)) context.state.set(step, step.filter(context));
  return context.state.get(step) === true;
}

function asAnswer(step: Step, answer: NodeReply | Response): NodeReply {
  const reply = answer instanceof Response ? fromResponse(answer) : answer;
  if (typeof reply.status !== "number") throw new Error("a phase must return a Response or nothing");
  const { errorResponse } = step;
  if (errorResponse !== undefined && reply.status >= 400) {
    const isText = typeof errorResponse === "string";
    replaceBody(reply, toBytes(isText ? errorResponse : `${JSON.stringify(errorResponse)}\n`));
    reply.headers.set("content-type", isText ? "text/plain; charset=utf-8" : "application/json");
  }
  return reply;
}

const failureOf = (step: Step, context: RequestContext, error: unknown) =>
  replyToError(error, { route: context.routeId, plugin: step.name });

/** Runs steps until one answers. It makes no promise while they make none, as most do not. */
export function runRequestPhase(
  phase: "rewrite" | "access",
  steps: readonly Step[],
  context: RequestContext,
  from = 0,
): Outcome | Promise<Outcome> {
  for (let index = from; index < steps.length; index++) {
    const step = steps[index] as Step;
    try {
      const answer = applies(step, context) ? step.phases[phase]?.(context) : undefined;
      if (answer instanceof Promise) {
        return answer.then(
          (settled) => (settled ? asAnswer(step, settled) : runRequestPhase(phase, steps, context, index + 1)),
          (error: unknown) => asAnswer(step, failureOf(step, context, error)),
        );
      }
      if (answer) return asAnswer(step, answer);
    } catch (error) {
      return asAnswer(step, failureOf(step, context, error));
    }
  }
  return undefined;
}

/** Changes `context.reply`. A step that throws replaces it with an error, which later steps still see. */
export async function runResponsePhase(steps: readonly Step[], context: RequestContext): Promise<void> {
  for (const step of steps) {
    const reply = context.reply as NodeReply;
    try {
      const pending = applies(step, context) ? step.phases.response?.(context, reply) : undefined;
      if (pending) await pending;
    } catch (error) {
      discardBody(reply);
      context.reply = failureOf(step, context, error);
    }
  }
}

export function runLogPhase(steps: readonly Step[], context: RequestContext): void {
  for (const step of steps) {
    const report = (error: unknown) =>
      logProblem("log_phase_failed", { route: context.routeId, plugin: step.name, cause: describeError(error) });
    try {
      const pending = applies(step, context) ? step.phases.log?.(context, context.reply as NodeReply) : undefined;
      if (pending) context.waitUntil(pending.catch(report));
    } catch (error) {
      report(error);
    }
  }
}
