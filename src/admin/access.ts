import type { MiddlewareHandler } from "hono";
import { hasAdminKey, roleOf } from "../config/access-keys.ts";
import { ADMIN_PREFIX } from "../pipeline/reserved.ts";
import { json } from "./replies.ts";
import type { AdminEnv } from "./scope.ts";

const NO_KEY_SET =
  "the Admin API is closed because no ADMIN_KEY is set: run `wrangler secret put ADMIN_KEY`, or locally put ADMIN_KEY in .dev.vars";

const refuse = (description: string) => json(401, { error_msg: "failed to check token", description });

const onlyReads = (method: string, path: string) =>
  method === "GET" || method === "HEAD" || (method === "POST" && path === `${ADMIN_PREFIX}/explain`);

export const requireKey: MiddlewareHandler<AdminEnv> = async (c, next) => {
  if (!hasAdminKey(c.env)) return refuse(NO_KEY_SET);
  const key = c.req.header("x-api-key");
  const role = roleOf(key, c.env);
  if (!role) return refuse(key ? "wrong apikey" : "missing apikey");
  if (role === "viewer" && !onlyReads(c.req.raw.method, c.req.path)) return refuse("invalid method for role viewer");
  c.set("role", role);
  return next();
};

/** Any origin may call, as in APISIX: the key is a header, which no browser adds by itself. */
export const commonHeaders: MiddlewareHandler<AdminEnv> = async (c, next) => {
  if (c.req.method === "OPTIONS") c.res = new Response(null);
  else await next();
  const { headers } = c.res;
  headers.set("access-control-allow-origin", "*");
  headers.set("access-control-allow-methods", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS");
  headers.set("access-control-allow-headers", "*");
  headers.set("access-control-expose-headers", "*");
  headers.set("access-control-max-age", "3600");
  headers.set("cache-control", "no-store");
  headers.set("x-content-type-options", "nosniff");
  headers.set("x-api-version", "v3");
};
