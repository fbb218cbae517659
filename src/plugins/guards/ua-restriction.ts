import * as z from "zod";
import { refusal } from "../../plugin-api/helpers/index.ts";
import { compileRegex, definePlugin, fields } from "../../plugin-api/index.ts";

const patterns = z.array(fields.regex.min(1)).min(1);

export const uaRestriction = definePlugin({
  name: "ua-restriction",
  priority: 2999,
  schema: z
    .object({
      allowlist: patterns.optional(),
      denylist: patterns.optional(),
      bypass_missing: z.boolean().default(false),
      message: z.string().min(1).max(1024).default("Not allowed"),
    })
    .refine((config) => !config.allowlist !== !config.denylist, "needs exactly one of allowlist and denylist"),
  create({ allowlist, denylist = [], bypass_missing, message }) {
    const listed = (allowlist ?? denylist).map((pattern) => compileRegex(pattern));
    const mayPass = (agent: string | undefined) =>
      agent ? listed.some((pattern) => pattern.test(agent)) === (allowlist !== undefined) : bypass_missing;
    return {
      access: (exchange) => (mayPass(exchange.variable("http_user_agent")?.trim()) ? undefined : refusal(403, message)),
    };
  },
});
