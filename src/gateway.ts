import { type Context, Hono } from "hono";
import { roleOf } from "./config/access-keys.ts";
import type { Env } from "./env.ts";
import { toResponse } from "./http/reply.ts";
import { mount } from "./mount.ts";
import { replyToError } from "./pipeline/failures.ts";
import { Isolate } from "./pipeline/isolate.ts";
import { Plugins } from "./pipeline/registry.ts";
import { rehearseOnce } from "./pipeline/rehearsal.ts";
import { ADMIN_PREFIX, CONSOLE_PREFIX, isControlAlias, isControlCall } from "./pipeline/reserved.ts";
import type { Plugin } from "./plugin-api/index.ts";
import { BUILTIN_PLUGINS } from "./plugins/index.ts";

export interface GatewayOptions {
  /** Plugins of your own. One that has a built-in plugin's name takes its place. */
  plugins?: readonly Plugin[];
}

export interface Gateway {
  fetch(request: Request, env: unknown, context: Pick<ExecutionContext, "waitUntil">): Response | Promise<Response>;
  /** The gateway inside a Hono app, of Hono 4 or 5. A request that matches no route goes on to the app's next handler. */
  middleware(
    c: {
      req: { raw: Request; arrayBuffer(): Promise<ArrayBuffer> };
      env: unknown;
      executionCtx: Pick<ExecutionContext, "waitUntil">;
    },
    next: () => Promise<void>,
  ): Promise<Response | undefined>;
}

type GatewayContext = Context<{ Bindings: Env }>;

/** A handler for an app that is loaded on first use, so that an isolate that only proxies never builds it. */
function lazily(load: () => Promise<Pick<Hono<never>, "fetch">>) {
  let app: Awaited<ReturnType<typeof load>> | undefined;
  return async (c: GatewayContext) => {
    app ??= await load();
    return app.fetch(c.req.raw, c.env, c.executionCtx);
  };
}

/** The Worker's handler: the default export of its entry. */
export function createGateway({ plugins = [] }: GatewayOptions = {}): Gateway {
  const isolate = new Isolate(new Plugins(plugins, BUILTIN_PLUGINS));

  const adminApi = lazily(async () => (await import("./admin/app.ts")).createAdminApp(isolate));
  const consolePages = lazily(async () => (await import("./console/app.ts")).createConsoleApp(isolate));

  async function routeOrControlApi(c: GatewayContext): Promise<Response> {
    let isUnrouted = false;
    const response = await isolate.proxy(c.req.raw, c.env, {
      waitUntil: (work) => c.executionCtx.waitUntil(work),
      passOn() {
        isUnrouted = true;
      },
    });
    return isUnrouted ? adminApi(c) : response;
  }

  function dispatch(c: GatewayContext): Promise<Response> {
    const { req, env, executionCtx } = c;
    if (req.path.startsWith("/v1/") && roleOf(req.header("x-api-key"), env)) {
      if (isControlCall(req.method, req.path)) return adminApi(c);
      // In an app that has mounted the gateway, what no route matches is the app's.
      if (isControlAlias(req.method, req.path) && !("passOn" in executionCtx)) return routeOrControlApi(c);
    }
    return isolate.proxy(req.raw, env, executionCtx);
  }

  // No middleware spans all paths, because Hono runs a lone handler without building a chain.
  const app = new Hono<{ Bindings: Env }>()
    .onError((error) => toResponse(replyToError(error)))
    .all(`${ADMIN_PREFIX}/*`, adminApi)
    .all(`${CONSOLE_PREFIX}/*`, consolePages)
    .all("*", dispatch);
  // Hono builds its router for the first path that it is asked about, which need not be a client's.
  app.router.match("GET", "/");
  rehearseOnce();
  const fetch = app.fetch as Gateway["fetch"];
  return { fetch, middleware: mount(fetch) };
}
