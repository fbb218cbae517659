import * as z from "zod";
import { MAX_SECONDS } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, type RequestView } from "../../plugin-api/index.ts";
import { amount, checkRules, compileAmount, ruleKey, rulesOf } from "./amounts.ts";
import {
  checkKey,
  compileKey,
  compileKeyTemplate,
  identityOf,
  ipv6Prefix,
  limitFields,
  REDIS_SECRETS,
} from "./common.ts";
import { enforce, type Ruling } from "./enforce.ts";

const schema = z
  .object({
    conn: amount(1).optional(),
    burst: amount(0).optional(),
    default_conn_delay: z.number().positive().max(MAX_SECONDS),
    only_use_default_delay: z.boolean().default(false),
    key_type: z.enum(["var", "var_combination"]).default("var"),
    key: z.string().min(1).default("remote_addr"),
    rules: rulesOf(z.object({ conn: amount(1), burst: amount(0), key: ruleKey })),
    key_ttl: z.int().optional(),
    ...limitFields,
  })
  .superRefine((config, context) => {
    checkRules(config, ["conn", "burst"], context);
    if (!config.rules) checkKey(config, context);
  });

type Config = z.output<typeof schema>;

function compileRules(config: Config) {
  const rule = (
    { conn, burst }: Pick<Config, "conn" | "burst">,
    key: (request: RequestView) => string | undefined,
  ) => ({
    conn: compileAmount(conn),
    burst: compileAmount(burst, 0),
    key,
  });
  return (
    config.rules?.map((source) => rule(source, compileKeyTemplate(source.key, config.ipv6_prefix))) ?? [
      rule(config, compileKey(config)),
    ]
  );
}

export const limitConn = definePlugin({
  name: "limit-conn",
  priority: 1003,
  templateFields: ["conn", "burst", "key", "rules"],
  schema,
  secretFields: REDIS_SECRETS,
  review: (config) => [
    ...ipv6Prefix.review(config),
    ...(config.key_ttl === undefined
      ? []
      : [{ path: ["key_ttl"], message: "has no effect: a slot that is lost comes back by itself" }]),
  ],
  create(config, setting) {
    const rules = compileRules(config);
    const counter = setting.counter(identityOf("limit-conn", setting));

    async function judge(exchange: Exchange): Promise<Ruling> {
      let turns: number | undefined;
      for (const [index, rule] of rules.entries()) {
        const key = rule.key(exchange);
        if (key === undefined) continue;
        const [conn, burst] = [rule.conn(exchange), rule.burst(exchange)];
        if (conn === undefined || burst === undefined) {
          if (config.allow_degradation) continue;
          return { unusable: "the limit on concurrent requests is not a whole number for this request" };
        }
        const position = await counter.hold(exchange, `${index} ${key}`, conn + burst);
        if (position === undefined) return { allowed: false, wait: config.default_conn_delay * 1000 };
        turns = (turns ?? 0) + Math.floor((position - 1) / conn);
      }
      if (turns === undefined) return { unusable: "the request has none of the values that its limits count by" };
      return { allowed: true, wait: Math.min(turns * config.default_conn_delay, MAX_SECONDS) * 1000 };
    }

    return { access: enforce("limit-conn", config, judge) };
  },
});
