import { Hono } from "hono";
import { requireKey } from "../admin/access.ts";
import { badRequest, errorResponse, json } from "../admin/replies.ts";
import type { AdminEnv } from "../admin/scope.ts";
import { trafficRoutes } from "../admin/traffic.ts";
import { Configuration } from "../config/configuration.ts";
import { parseSnapshot } from "../config/snapshot.ts";
import { callStore } from "../config/store/client.ts";
import { readAllCheckers, readNamedCheckers } from "../health/reports.ts";
import type { Isolate } from "../pipeline/isolate.ts";
import { CONSOLE_PREFIX } from "../pipeline/reserved.ts";
import { MOST_NAMED } from "./contract.ts";
import { readingOf } from "./health.ts";
import { newsSince } from "./news.ts";
import { outlineOf } from "./outline.ts";
import { PAGE, PAGE_HEADERS } from "./page.ts";

/** The page, which is the same for everyone, and what it reads once it has a key. */
export function createConsoleApp({ plugins, pools }: Isolate): Hono<AdminEnv> {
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
    })
    .use(`${CONSOLE_PREFIX}/traffic`, requireKey)
    .route(`${CONSOLE_PREFIX}/traffic`, trafficRoutes)
    .get(`${CONSOLE_PREFIX}/news`, requireKey, async (c) => json(200, await newsSince(c.env, c.req.query("since"))))
    .get(`${CONSOLE_PREFIX}/health`, requireKey, async (c) => {
      const names = c.req.queries("name");
      if (names && names.length > MOST_NAMED) throw badRequest(`name at most ${MOST_NAMED} checkers, or none for all`);
      const reports = names
        ? await readNamedCheckers(c.env, names, pools.viewOf)
        : (await readAllCheckers(c.env, pools.viewOf)).reports;
      return json(200, reports.map(readingOf));
    });
}
