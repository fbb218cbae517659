import * as z from "zod";
import { LARGEST_HELD_BODY } from "../../../plugin-api/helpers/index.ts";
import { fields, type Remark } from "../../../plugin-api/index.ts";

/** In seconds. */
export const LONGEST_LIFETIME = 365 * 86_400;
const STOCK_ZONES = ["disk_cache_one", "memory_cache"];

const items = z
  .array(
    z
      .string()
      .regex(
        /^(?:[^$].+|\$[\w.-]+|\$(?:ENV|env|secret):\/\/.+)$/,
        "expected one $variable, or text of two characters or more",
      ),
  )
  .min(1);

export const schema = z.object({
  cache_strategy: z.enum(["disk", "memory"]).default("disk"),
  cache_zone: z.string().min(1).max(100).optional(),
  cache_key: items
    .refine((key) => !key.includes("$request_method"), "cache_key variable $request_method unsupported")
    .default(["$host", "$request_uri"]),
  cache_bypass: items.optional(),
  no_cache: items.optional(),
  cache_method: z
    .array(z.enum(["GET", "HEAD", "POST"]))
    .min(1)
    .default(["GET", "HEAD"]),
  cache_http_status: z.array(fields.status).min(1).default([200, 301, 404]),
  cache_ttl: z.int().min(1).max(LONGEST_LIFETIME).optional(),
  cache_control: z.boolean().default(false),
  cache_set_cookie: z.boolean().default(false),
  hide_cache_headers: z.boolean().default(false),
  consumer_isolation: z.boolean().default(true),
  max_resp_body_size: z.int().min(1).default(LARGEST_HELD_BODY),
  ignore_headers: z.array(fields.headerName).default([]),
  cache_version: z.union([z.string(), z.int()]).optional(),
  stale_if_error: z.int().min(0).max(LONGEST_LIFETIME).default(0),
});

export type Config = z.output<typeof schema>;

/** The name of the variable that an item of `cache_key`, `cache_bypass` or `no_cache` is, if it is one. */
export const variableOf = (item: string): string | undefined => /^\$([\w.-]+)$/.exec(item)?.[1];

export function review(config: z.input<typeof schema>): Remark[] {
  const remarks: Remark[] = [];
  const warn = (field: string, message: string) => remarks.push({ path: [field], message });
  // An unknown variable is always empty, so requests that it was meant to tell apart would share a reply.
  for (const field of ["cache_key", "cache_bypass", "no_cache"] as const) {
    config[field]?.forEach((item, index) => {
      const name = variableOf(item);
      if (name !== undefined && !fields.variable.safeParse(name).success)
        remarks.push({ path: [field, index], message: "is no variable that the gateway knows", refuses: true });
    });
  }
  if (config.cache_zone !== undefined && !STOCK_ZONES.includes(config.cache_zone))
    warn("cache_zone", "has no effect, as all replies go to the data centre's cache; leave it out");
  if (config.cache_set_cookie)
    warn("cache_set_cookie", "a reply is stored without its Set-Cookie, which only the first caller gets");
  if (config.cache_http_status?.some((status) => status === 206 || status === 304))
    warn("cache_http_status", "206 and 304 are not whole replies, and are never stored; leave them out");
  if ((config.max_resp_body_size ?? 0) > LARGEST_HELD_BODY)
    warn("max_resp_body_size", `a body of more than ${LARGEST_HELD_BODY} bytes is never stored; lower it`);
  return remarks;
}
