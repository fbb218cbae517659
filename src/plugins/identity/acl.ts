import * as z from "zod";
import { childOf, refusal } from "../../plugin-api/helpers/index.ts";
import { definePlugin, fields } from "../../plugin-api/index.ts";

const labelRules = z
  .record(z.string(), z.array(z.string()).min(1))
  .refine((rules) => Object.keys(rules).length > 0, "expected at least one label")
  .optional();

/** APISIX reads these only when there is no consumer. Here such a request gets 401, so ignoring them admits no one. */
const externalUserFields = {
  external_user_label_field: z.unknown().optional(),
  external_user_label_field_key: z.unknown().optional(),
  external_user_label_field_parser: z.unknown().optional(),
  external_user_label_field_separator: z.unknown().optional(),
};
const ONLY_CONSUMERS =
  "has no effect: acl reads only a consumer's labels, and refuses a request without a consumer; to check a token's claims, use claim_schema in openid-connect";

/** A label holds a JSON array, or values between commas. Undefined for an array that cannot be read. */
function valuesOf(label: unknown): string[] | undefined {
  if (typeof label !== "string") return [];
  if (!label.startsWith("[")) return label.split(",").map((value) => value.trim());
  try {
    return (JSON.parse(label) as unknown[]).map(String);
  } catch {
    return undefined;
  }
}

function matches(rules: Record<string, string[]>, labels: unknown, ifUnreadable: boolean): boolean {
  return Object.entries(rules).some(
    ([name, listed]) => valuesOf(childOf(labels, name))?.some((value) => listed.includes(value)) ?? ifUnreadable,
  );
}

export const acl = definePlugin({
  name: "acl",
  priority: 2410,
  schema: z
    .object({
      allow_labels: labelRules,
      deny_labels: labelRules,
      rejected_code: fields.status.default(403),
      rejected_msg: z.string().default("The consumer is forbidden."),
      ...externalUserFields,
    })
    .refine((config) => config.allow_labels ?? config.deny_labels, "one of allow_labels or deny_labels is required"),
  review: (config) =>
    Object.keys(externalUserFields)
      .filter((name) => name in config)
      .map((name) => ({ path: [name], message: ONLY_CONSUMERS })),
  create: ({ allow_labels: allowed, deny_labels: denied = {}, rejected_code, rejected_msg }) => ({
    access(exchange) {
      const consumer = exchange.resource("consumer");
      if (!consumer) return refusal(401, "Missing authentication.");
      const { labels } = consumer;
      const passes = !matches(denied, labels, true) && (!allowed || matches(allowed, labels, false));
      return passes ? undefined : refusal(rejected_code, rejected_msg);
    },
  }),
});
