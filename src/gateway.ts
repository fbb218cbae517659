import { type Context, Hono } from "hono";
import { roleOf } from "./config/access-keys.ts";
import type { Env } from "./env.ts";
import { toResponse } from "./http/reply.ts";
import { createRegistry } from "./pipeline/builtin.ts";
import type { Plugin } from "./pipeline/contract.ts";
import { replyToError } from "./pipeline/failures.ts";
import { Isolate } from "./pipeline/isolate.ts";
import { ADMIN_PREFIX, CONTROL_PREFIX, isUnder } from "./pipeline/reserved.ts";
import { BUILTIN_PLUGINS } from "./plugins/index.ts";

export interface GatewayOptions {
  /** Plugins of your own. One that has a built-in plugin's name takes its place. */
  plugins?: readonly Plugin[];
}

export interface Gateway {
  fetch(request: Request, env: unknown, context: Pick<ExecutionContext, "waitUntil">): Response | Promise<Response>;
}

type GatewayContext = Context<{ Bindings: Env }>;

/** The Worker's handler: the default export of its entry. */
export function createGateway({ plugins = [] }: GatewayOptions = {}): Gateway {
  // Giving way keeps a user's plugin working when a later release adds one of the same name.
  const builtins = BUILTIN_PLUGINS.filter((builtin) => !plugins.some(({ name }) => name === builtin.name));
  const isolate = new Isolate(createRegistry([...builtins, ...plugins]));

  // Loaded on first use, so that an isolate that only proxies never builds it.
  let admin: Gateway | undefined;
  const administer = async (c: GatewayContext) => {
    const { createAdminApp } = await import("./admin/app.ts");
    admin ??= createAdminApp(isolate) as Gateway;
    return admin.fetch(c.req.raw, c.env, c.executionCtx);
  };

  // One handler, because Hono composes a chain for any path that two could match.
  const app = new Hono<{ Bindings: Env }>()
    .onError((error) => toResponse(replyToError(error)))
    .all("*", (c) => {
      const { path } = c.req;
      if (isUnder(path, ADMIN_PREFIX) || (isUnder(path, CONTROL_PREFIX) && roleOf(c.req.header("x-api-key"), c.env)))
        return administer(c);
      return isolate.proxy(c.req.raw, c.env, c.executionCtx);
    });
  return { fetch: app.fetch as Gateway["fetch"] };
}
