import * as z from "zod";
import { addedField } from "../../plugin-api/helpers/added-field.ts";
import { canonicalJson, ipv6NetworkOf } from "../../plugin-api/helpers/index.ts";
import {
  compileTemplate,
  fields,
  type PluginSetting,
  type RequestView,
  type Template,
} from "../../plugin-api/index.ts";

export const REDIS_SECRETS = ["redis_password", "sentinel_password"];

/** Accepted so that APISIX's files load; the write's reply says that they have no effect. */
const redisFields = z
  .object({
    redis_host: z.string(),
    redis_port: z.int(),
    redis_username: z.string(),
    redis_password: z.string(),
    redis_database: z.int(),
    redis_timeout: z.int(),
    redis_ssl: z.boolean(),
    redis_ssl_verify: z.boolean(),
    redis_keepalive_timeout: z.int(),
    redis_keepalive_pool: z.int(),
    redis_cluster_nodes: z.array(z.string()),
    redis_cluster_name: z.string(),
    redis_cluster_ssl: z.boolean(),
    redis_cluster_ssl_verify: z.boolean(),
    redis_sentinels: z.array(z.unknown()),
    redis_master_name: z.string(),
    sync_interval: z.number(),
  })
  .partial();

/** It has no default, which would change the stored digest of a group's settings. */
export const ipv6Prefix = addedField(
  "ipv6_prefix",
  z.int().min(1).max(128),
  "expected a number of bits from 1 to 128, such as 64",
);

export const limitFields = {
  rejected_code: fields.status.default(503),
  rejected_msg: z.string().min(1).default("rate limit exceeded"),
  allow_degradation: z.boolean().default(false),
  ipv6_prefix: ipv6Prefix.schema,
  policy: z.enum(["local", "redis", "redis-cluster", "redis-sentinel"]).default("local"),
  ...redisFields.shape,
};

export type CommonConfig = z.output<z.ZodObject<typeof limitFields>>;

interface Keyed {
  key_type: "var" | "var_combination" | "constant";
  key: string;
}

/** A misspelt variable would quietly limit by address instead. */
export function checkKey({ key_type, key }: Keyed, context: z.RefinementCtx): void {
  if (key_type !== "var" || fields.variable.safeParse(key).success) return;
  const message = key.includes("$")
    ? "expected a variable's name without $, or key_type var_combination"
    : "is no variable that the gateway knows; for fixed text, use key_type constant in limit-count";
  context.addIssue({ code: "custom", path: ["key"], message });
}

/** Has a key give an IPv6 client's network as its address, since one client can use every address in it. */
const byNetwork = (prefix: number | undefined) => (value: string, variable: string) =>
  prefix !== undefined && variable === "remote_addr" && value.includes(":") ? ipv6NetworkOf(value, prefix) : value;

export const compileKeyTemplate = (text: string, prefix: number | undefined): Template["resolve"] =>
  compileTemplate(text, byNetwork(prefix)).resolve;

/** A request without the key counts against its address, apart from any key that spells that address. */
export function compileKey({ key_type, key, ipv6_prefix: prefix }: Keyed & CommonConfig) {
  const widen = byNetwork(prefix);
  const variable = (request: RequestView, name = key) => {
    const value = request.variable(name);
    return value && widen(value, name);
  };
  const read = { var: variable, var_combination: compileKeyTemplate(key, prefix), constant: () => key }[key_type];
  return (request: RequestView): string => {
    const value = read(request);
    return value ? `key ${value}` : `address ${variable(request, "remote_addr")}`;
  };
}

/** What tells one limit from another. Passwords are left out, as encryption makes them differ at each save. */
export function settingsOf(config: object): object {
  const entries = Object.entries(config).filter(([field]) => field !== "_meta" && !REDIS_SECRETS.includes(field));
  return Object.fromEntries(entries);
}

/** Editing a limit starts new counters, and saving it again does not. */
export function identityOf(plugin: string, { owner, stored }: PluginSetting): string {
  return canonicalJson([plugin, owner, settingsOf(stored)]);
}
