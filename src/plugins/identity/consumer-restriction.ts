import * as z from "zod";
import { method, status } from "../../config/schemas/fields.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { overridingMethods } from "../../routing/method-override.ts";
import { compileVariable } from "../../routing/variables.ts";
import { refusal } from "../refusal.ts";

/** A YAML file gives a numeric id as a number. */
const names = z.array(z.union([z.string(), z.int()])).min(1);

export const consumerRestriction = defineBuiltin({
  name: "consumer-restriction",
  priority: 2400,
  schema: z
    .object({
      type: z.enum(["consumer_name", "consumer_group_id", "service_id", "route_id"]).default("consumer_name"),
      blacklist: names.optional(),
      whitelist: names.optional(),
      allowed_by_methods: z.array(z.object({ user: z.string(), methods: z.array(method).min(1) })).optional(),
      rejected_code: status.default(403),
      rejected_msg: z.string().optional(),
    })
    .refine(
      (config) => config.blacklist ?? config.whitelist ?? config.allowed_by_methods,
      "one of blacklist, whitelist or allowed_by_methods is required",
    ),
  create(config) {
    const { type } = config;
    const read = compileVariable(type);
    const blacklist = new Set(config.blacklist?.map(String));
    const whitelist = config.whitelist && new Set(config.whitelist.map(String));
    const entriesByUser = Map.groupBy(config.allowed_by_methods ?? [], ({ user }) => user);

    function allows(value: string, sentMethod: string): boolean {
      if (blacklist.has(value)) return false;
      if (whitelist) return whitelist.has(value);
      return entriesByUser.get(value)?.some(({ methods }) => (methods as string[]).includes(sentMethod)) ?? true;
    }

    return {
      access(context) {
        const value = read(context);
        if (value === undefined)
          return refusal(401, `The request is rejected, please check the ${type} for this request`);
        const methods = [context.arrival.method, ...overridingMethods(context)];
        if (methods.every((named) => allows(value, named))) return undefined;
        return refusal(config.rejected_code, config.rejected_msg ?? `The ${type} is forbidden.`);
      },
    };
  },
});
