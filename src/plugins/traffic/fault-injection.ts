import * as z from "zod";
import { compileHeaderEdits } from "../../plugin-api/helpers/header-edits.ts";
import { holdBack } from "../../plugin-api/helpers/hold-back.ts";
import { emptyReply, MAX_SECONDS, textReply } from "../../plugin-api/helpers/index.ts";
import {
  compileCondition,
  compileTemplate,
  definePlugin,
  type Exchange,
  fields,
  type OutgoingResponse,
} from "../../plugin-api/index.ts";

const scope = z.object({
  percentage: z.int().min(0).max(100).optional(),
  vars: z.array(fields.condition).max(20).optional(),
});

const abortSchema = scope.extend({
  http_status: fields.status,
  body: z.string().optional(),
  headers: z.record(fields.headerName, z.union([fields.headerValue, z.number()])).optional(),
});

const schema = z
  .object({
    delay: scope.extend({ duration: z.number().min(0).max(MAX_SECONDS) }).optional(),
    abort: abortSchema.optional(),
  })
  .refine((config) => config.delay || config.abort, "at least one of delay and abort is required");

/** An abort is often used to close a path, so its conditions are read as a guard's. */
function compileScope({ percentage = 100, vars }: z.output<typeof scope>, guards: boolean) {
  const conditions = vars?.map((condition) => compileCondition(condition, { guards }));
  return (exchange: Exchange) =>
    Math.random() * 100 < percentage && (conditions?.some((holds) => holds(exchange)) ?? true);
}

function compileAbort(abort: z.output<typeof abortSchema>) {
  const applies = compileScope(abort, true);
  const body = abort.body === undefined ? undefined : compileTemplate(abort.body);
  const setHeaders = compileHeaderEdits({ set: abort.headers ?? {} });
  return (exchange: Exchange): OutgoingResponse | undefined => {
    if (!applies(exchange)) return undefined;
    const reply = body ? textReply(abort.http_status, body.render(exchange)) : emptyReply(abort.http_status);
    setHeaders(reply.headers, exchange);
    return reply;
  };
}

export const faultInjection = definePlugin({
  name: "fault-injection",
  priority: 11000,
  templateFields: ["abort"],
  schema,
  review: (config) =>
    (["delay", "abort"] as const)
      .filter((fault) => config[fault]?.vars?.length === 0)
      .map((fault) => ({
        path: [fault, "vars"],
        message: "an empty list matches no request; leave it out to match all",
      })),
  create(config) {
    const isDelayed = config.delay && compileScope(config.delay, false);
    const duration = config.delay?.duration ?? 0;
    const abort = config.abort && compileAbort(config.abort);
    return {
      rewrite: (exchange) =>
        isDelayed?.(exchange)
          ? holdBack(exchange, duration * 1000).then<OutgoingResponse | undefined>(() => abort?.(exchange))
          : abort?.(exchange),
    };
  },
});
