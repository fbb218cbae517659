import * as z from "zod";
import { method, refusal } from "../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../plugin-api/index.ts";

/** A YAML file gives a numeric id as a number. */
const names = z.array(z.union([z.string(), z.int()])).min(1);

export const consumerRestriction = definePlugin({
  name: "consumer-restriction",
  priority: 2400,
  schema: z
    .object({
      type: z.enum(["consumer_name", "consumer_group_id", "service_id", "route_id"]).default("consumer_name"),
      blacklist: names.optional(),
      whitelist: names.optional(),
      allowed_by_methods: z.array(z.object({ user: z.string(), methods: z.array(method).min(1) })).optional(),
      rejected_code: fields.status.default(403),
      rejected_msg: z.string().optional(),
    })
    .refine(
      (config) => config.blacklist ?? config.whitelist ?? config.allowed_by_methods,
      "one of blacklist, whitelist or allowed_by_methods is required",
    ),
  create(config) {
    const { type } = config;
    const blacklist = new Set(config.blacklist?.map(String));
    const whitelist = config.whitelist && new Set(config.whitelist.map(String));
    const entriesByUser = Map.groupBy(config.allowed_by_methods ?? [], ({ user }) => user);

    function allows(value: string, sentMethod: string): boolean {
      if (blacklist.has(value)) return false;
      if (whitelist) return whitelist.has(value);
      return entriesByUser.get(value)?.some(({ methods }) => (methods as string[]).includes(sentMethod)) ?? true;
    }

    return {
      access(exchange) {
        const value = exchange.variable(type);
        if (value === undefined)
          return refusal(401, `The request is rejected, please check the ${type} for this request`);
        const methods = [exchange.original.method, ...exchange.otherMethods];
        if (methods.every((named) => allows(value, named))) return undefined;
        return refusal(config.rejected_code, config.rejected_msg ?? `The ${type} is forbidden.`);
      },
    };
  },
});
