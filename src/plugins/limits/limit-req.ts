import * as z from "zod";
import { MAX_SECONDS } from "../../plugin-api/helpers/index.ts";
import { type Decision, definePlugin } from "../../plugin-api/index.ts";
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
import { holdBack } from "./hold-back.ts";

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

export const limitReq = definePlugin({
  name: "limit-req",
  priority: 1001,
  templateFields: ["key"],
  schema,
  secretFields: REDIS_SECRETS,
  review: ipv6Prefix.review,
  create(config, setting) {
    const limit = { kind: "leaky", rate: config.rate, burst: config.burst, nodelay: config.nodelay } as const;
    const keyOf = compileKey(config);
    const counter = setting.counter(identityOf("limit-req", setting));
    return {
      async access(exchange) {
        let decision: Decision;
        try {
          decision = await counter.charge(exchange, keyOf(exchange), limit);
        } catch (error) {
          return afterStoreFailure(config, exchange, "failed to limit req", error);
        }
        if (!decision.allowed) return rejection(config, decision);
        return config.nodelay || decision.wait < 1 ? undefined : holdBack(exchange, decision.wait);
      },
    };
  },
});
