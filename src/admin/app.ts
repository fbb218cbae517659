import { Hono } from "hono";
import { getPath } from "hono/utils/url";
import { mergeSlashes } from "../http/target.ts";
import type { Isolate } from "../pipeline/isolate.ts";
import { ADMIN_PREFIX, CONTROL_PREFIX } from "../pipeline/reserved.ts";
import { commonHeaders, requireKey } from "./access.ts";
import { controlRoutes } from "./control.ts";
import { inspectionRoutes } from "./inspection.ts";
import { errorResponse, json } from "./replies.ts";
import { resourceRoutes } from "./resources.ts";
import { runningRoutes } from "./running.ts";
import { schemaRoutes } from "./schemas.ts";
import type { AdminEnv } from "./scope.ts";
import { trafficRoutes } from "./traffic.ts";
import { wholeConfigRoutes } from "./whole-config.ts";

/** The Admin API and the control API. */
export function createAdminApp(isolate: Isolate): Hono<AdminEnv> {
  // Scripts that join URLs leave doubled and final slashes.
  return new Hono<AdminEnv>({ getPath: (request) => mergeSlashes(getPath(request)).replace(/(?<=.)\/$/, "") })
    .onError(errorResponse)
    .notFound(() => json(404, { error_msg: "404 Route Not Found" }))
    .use(commonHeaders)
    .get(ADMIN_PREFIX, async (c, next) => (c.req.raw.method === "HEAD" ? new Response(null) : next()))
    .use(requireKey, async (c, next) => {
      await isolate.plugins.loadAll();
      c.set("isolate", isolate);
      return next();
    })
    .route(CONTROL_PREFIX, controlRoutes)
    .route("/v1/traffic", trafficRoutes)
    .route("/v1", runningRoutes(Date.now()))
    .route(ADMIN_PREFIX, schemaRoutes)
    .route(ADMIN_PREFIX, wholeConfigRoutes)
    .route(ADMIN_PREFIX, inspectionRoutes)
    .route(ADMIN_PREFIX, resourceRoutes);
}
