import * as z from "zod";
import { MAX_SECONDS } from "../../config/schemas/fields.ts";
import type { Decision } from "../../counters/algorithms.ts";
import { Limiter } from "../../counters/limiter.ts";
import { errorReply } from "../../http/reply.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { CLIENT_LEFT } from "../../transport/call.ts";
import {
  afterStoreFailure,
  checkKey,
  compileKey,
  identityOf,
  ipv6Prefix,
  limitFields,
  REDIS_SECRETS,
  rejection,
} from "./common.ts";

const schema = z
  .object({
    rate: z.number().min(1e-9),
    burst: z.number().min(0).max(1e9),
    key_type: z.enum(["var", "var_combination"]).default("var"),
    key: z.string().min(1),
    nodelay: z.boolean().default(false),
    ...limitFields,
  })
  .superRefine(checkKey)
  .refine(({ nodelay, burst, rate }) => nodelay || burst / rate <= MAX_SECONDS, {
    path: ["burst"],
    message: "would hold a request for more than a day; lower it, or set nodelay",
  });

function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : milliseconds);
    signal.addEventListener("abort", end);
  });
}

export const limitReq = defineBuiltin({
  name: "limit-req",
  priority: 1001,
  templateFields: ["key"],
  schema,
  secretFields: REDIS_SECRETS,
  review: ipv6Prefix.review,
  create(config, setting) {
    const limit = { kind: "leaky", rate: config.rate, burst: config.burst } as const;
    const keyOf = compileKey(config);
    const limiter = new Limiter(identityOf("limit-req", setting));
    return {
      async access(context) {
        let decision: Decision;
        try {
          decision = await limiter.charge(context.env, keyOf(context), limit);
        } catch (error) {
          return afterStoreFailure(config, context, "failed to limit req", error);
        }
        if (!decision.allowed) return rejection(config, decision);
        if (config.nodelay || decision.wait < 1) return undefined;
        await pause(decision.wait, context.signal);
        return context.signal.aborted ? errorReply(CLIENT_LEFT, "the client closed the request") : undefined;
      },
    };
  },
});
