import * as z from "zod";
import { MAX_SECONDS } from "../../plugin-api/helpers/index.ts";
import { definePlugin } from "../../plugin-api/index.ts";
import { checkKey, compileKey, identityOf, ipv6Prefix, limitFields, REDIS_SECRETS } from "./common.ts";
import { AT_ONCE, enforce } from "./enforce.ts";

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
      access: enforce("limit-req", config, async (exchange) => {
        const decision = await counter.charge(exchange, keyOf(exchange), limit);
        return decision.allowed && config.nodelay ? AT_ONCE : decision;
      }),
    };
  },
});
