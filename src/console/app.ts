import { Hono } from "hono";
import { requireKey } from "../admin/access.ts";
import { errorResponse, json } from "../admin/replies.ts";
import type { AdminEnv } from "../admin/scope.ts";
import { Configuration } from "../config/configuration.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import type { Plugins } from "../pipeline/registry.ts";
import { CONSOLE_PREFIX } from "../pipeline/reserved.ts";
import { outlineOf } from "./outline.ts";
import { PAGE, PAGE_HEADERS } from "./page.ts";

/** The page, which is the same for everyone, and the outline that it reads once it has a key. */
export function createConsoleApp(plugins: Plugins): Hono<AdminEnv> {
  return new Hono<AdminEnv>({ strict: false })
    .onError(errorResponse)
    .notFound(() => json(404, { error_msg: "404 Route Not Found" }))
    .use(async (c, next) => {
      await next();
      c.res.headers.set("cache-control", "no-store");
      c.res.headers.set("x-content-type-options", "nosniff");
    })
    .get(CONSOLE_PREFIX, () => new Response(PAGE, { headers: PAGE_HEADERS }))
    .get(`${CONSOLE_PREFIX}/outline`, requireKey, async (c) => {
      const snapshot = parseSnapshot(await callStore(c.env, (store) => store.snapshot()));
      return json(200, outlineOf(Configuration.EMPTY.withSnapshot(snapshot), await plugins.loadAll(), c.var.role));
    });
}
