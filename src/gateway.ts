import { type Context, Hono } from "hono";
import { roleOf } from "./config/access-keys.ts";
import type { Env } from "./env.ts";
import { toResponse } from "./http/reply.ts";
import { replyToError } from "./pipeline/failures.ts";
import { Isolate } from "./pipeline/isolate.ts";
import { Plugins } from "./pipeline/registry.ts";
import { ADMIN_PREFIX, CONSOLE_PREFIX, CONTROL_PREFIX, isUnder } from "./pipeline/reserved.ts";
import type { Plugin } from "./plugin-api/plugin.ts";
import { BUILTIN_PLUGINS } from "./plugins/index.ts";

export interface GatewayOptions {
  /** Plugins of your own. One that has a built-in plugin's name takes its place. */
  plugins?: readonly Plugin[];
}

export interface Gateway {
  fetch(request: Request, env: unknown, context: Pick<ExecutionContext, "waitUntil">): Response | Promise<Response>;
}

type GatewayContext = Context<{ Bindings: Env }>;

/** Loads an app on first use, so that an isolate that only proxies never builds it. */
function lazily(load: () => Promise<Gateway>) {
  let app: Gateway | undefined;
  return async (c: GatewayContext) => {
    app ??= await load();
    return app.fetch(c.req.raw, c.env, c.executionCtx);
  };
}

/** The Worker's handler: the default export of its entry. */
export function createGateway({ plugins = [] }: GatewayOptions = {}): Gateway {
  const isolate = new Isolate(new Plugins(plugins, BUILTIN_PLUGINS));

  const administer = lazily(async () => (await import("./admin/app.ts")).createAdminApp(isolate) as Gateway);
  const serveConsole = lazily(
    async () => (await import("./console/app.ts")).createConsoleApp(await isolate.plugins.loadAll()) as Gateway,
  );

  // One handler, because Hono composes a chain for any path that two could match.
  const app = new Hono<{ Bindings: Env }>()
    .onError((error) => toResponse(replyToError(error)))
    .all("*", (c) => {
      const { path } = c.req;
      if (isUnder(path, ADMIN_PREFIX) || (isUnder(path, CONTROL_PREFIX) && roleOf(c.req.header("x-api-key"), c.env)))
        return administer(c);
      if (isUnder(path, CONSOLE_PREFIX)) return serveConsole(c);
      return isolate.proxy(c.req.raw, c.env, c.executionCtx);
    });
  return { fetch: app.fetch as Gateway["fetch"] };
}
