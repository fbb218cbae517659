import * as z from "zod";
import { type Decision, definePlugin, type Exchange, fields, type RequestView } from "../../plugin-api/index.ts";
import { type Amount, amount, checkRules, compileAmount, ruleKey, rulesOf } from "./amounts.ts";
import {
  checkKey,
  compileKey,
  compileKeyTemplate,
  identityOf,
  ipv6Prefix,
  limitFields,
  REDIS_SECRETS,
  settingsOf,
} from "./common.ts";
import { AT_ONCE, enforce, type Ruling } from "./enforce.ts";

const schema = z
  .object({
    count: amount(1).optional(),
    time_window: amount(1).optional(),
    window_type: z.enum(["fixed", "sliding"]).default("fixed"),
    key_type: z.enum(["var", "var_combination", "constant"]).default("var"),
    key: z.string().min(1).default("remote_addr"),
    rules: rulesOf(
      z.object({ count: amount(1), time_window: amount(1), key: ruleKey, header_prefix: fields.headerName.optional() }),
    ),
    group: z.string().min(1).optional(),
    show_limit_quota_header: z.boolean().default(true),
    ...limitFields,
  })
  .superRefine((config, context) => {
    const refuse = (message: string) => context.addIssue({ code: "custom", message });
    const { rules } = config;
    checkRules(config, ["count", "time_window"], context);
    if (!rules) return checkKey(config, context);
    if (config.group !== undefined) refuse("group and rules cannot be specified at the same time");
    const repeated = rules.find(({ key }, index) => rules.findIndex((other) => other.key === key) !== index);
    if (repeated) refuse(`duplicate key '${repeated.key}' in rules`);
  });

const metadataSchema = z.object({
  limit_header: fields.headerName.default("X-RateLimit-Limit"),
  remaining_header: fields.headerName.default("X-RateLimit-Remaining"),
  reset_header: fields.headerName.default("X-RateLimit-Reset"),
});

type Config = z.output<typeof schema>;
type HeaderNames = [limit: string, remaining: string, reset: string];

interface Rule {
  count: Amount;
  seconds: Amount;
  /** Undefined when the rule does not apply to the request. */
  key(request: RequestView): string | undefined;
  headers: HeaderNames;
}

function compileRules(config: Config, names: z.output<typeof metadataSchema>): Rule[] {
  const headers: HeaderNames = [names.limit_header, names.remaining_header, names.reset_header];
  const amountsOf = (source: Pick<Config, "count" | "time_window">) => ({
    count: compileAmount(source.count),
    seconds: compileAmount(source.time_window),
  });
  return (
    config.rules?.map((rule, index) => ({
      ...amountsOf(rule),
      key: compileKeyTemplate(rule.key, config.ipv6_prefix),
      headers: headers.map((name) =>
        name.replace(/^(?:x-)?/i, () => `X-${rule.header_prefix ?? index + 1}-`),
      ) as HeaderNames,
    })) ?? [{ ...amountsOf(config), key: compileKey(config), headers }]
  );
}

function quotaHeaders([limit, remaining, reset]: HeaderNames, count: number, decision: Decision): [string, number][] {
  return [
    [limit, count],
    [remaining, decision.remaining],
    [reset, Math.ceil(decision.wait / 10) / 100],
  ];
}

export const limitCount = definePlugin({
  name: "limit-count",
  priority: 1002,
  templateFields: ["count", "time_window", "key", "rules"],
  schema,
  metadataSchema,
  secretFields: REDIS_SECRETS,
  review: ipv6Prefix.review,
  group: (config) =>
    config.group === undefined
      ? undefined
      : // With defaults, unless a reference to a secret keeps the configuration from parsing.
        { name: config.group, settings: settingsOf(schema.safeParse(config).data ?? config) },
  create(config, setting) {
    const { window_type: kind, group } = config;
    const rules = compileRules(config, setting.metadata() ?? metadataSchema.parse({}));
    const counter = setting.counter(
      group === undefined ? identityOf("limit-count", setting) : `group ${kind} ${config.time_window} ${group}`,
    );

    async function judge(exchange: Exchange): Promise<Ruling> {
      const quota: [string, number][] = [];
      exchange.state.set(counter, quota);
      const applying = rules.flatMap((rule, index) => {
        const key = rule.key(exchange);
        return key === undefined ? [] : [{ rule, key: `${index} ${key}` }];
      });
      if (applying.length === 0)
        return { unusable: "the request has none of the values that its rate limits count by" };

      for (const { rule, key } of applying) {
        const [count, seconds] = [rule.count(exchange), rule.seconds(exchange)];
        if (!count || !seconds) return { unusable: "the rate limit for this request is not a whole number above 0" };
        // Sliding windows of different lengths do not line up, so they cannot share a counter.
        const counterKey = kind === "sliding" ? `${seconds} ${key}` : key;
        const decision = await counter.charge(exchange, counterKey, { kind, count, window: seconds * 1000 });
        quota.push(...quotaHeaders(rule.headers, count, decision));
        if (!decision.allowed) return decision;
      }
      return AT_ONCE;
    }

    return {
      access: enforce("limit-count", config, judge),
      response({ state }, { headers }) {
        if (!config.show_limit_quota_header) return;
        for (const [name, value] of (state.get(counter) ?? []) as [string, number][]) headers.set(name, String(value));
      },
    };
  },
});
