import { Hono } from "hono";
import type { StoredRecord } from "../config/records.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import { callStore } from "../config/store/client.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { APISIX_VERSION } from "../support/apisix-version.ts";
import { json } from "./replies.ts";
import { present } from "./resources.ts";
import { hasNamedNode, withDefaults } from "./running-value.ts";
import { allSchemas } from "./schemas.ts";
import type { AdminContext, AdminEnv } from "./scope.ts";

function itemOf(c: AdminContext, record: StoredRecord) {
  const item = present(c, record);
  const upstream = record.kind === "upstreams" ? item.value : item.value.upstream;
  return {
    ...item,
    value: withDefaults(record.kind, item.value, c.var.isolate.plugins),
    ...(record.kind === "routes" && { orig_modifiedIndex: record.modifiedIndex }),
    has_domain: upstream !== undefined && hasNamedNode(upstream as Upstream),
  };
}

/** The control API's account of what is running. `startedAt` is in epoch milliseconds. */
export function runningRoutes(startedAt: number): Hono<AdminEnv> {
  const id = crypto.randomUUID();
  const app = new Hono<AdminEnv>()
    .get("/server_info", (c) =>
      json(200, {
        id,
        hostname: new URL(c.req.url).hostname,
        version: APISIX_VERSION,
        etcd_version: "unknown",
        boot_time: Math.floor(startedAt / 1000),
      }),
    )
    .get("/schema", (c) => json(200, allSchemas(c.var.isolate.plugins)));

  for (const name of ["route", "service", "upstream"] as const) {
    const kind = `${name}s` as const;
    app.get(`/${kind}`, async (c) => {
      const records = await callStore(c.env, (store) => store.list(kind, ""));
      const items = records.map((record) => itemOf(c, record));
      return json(200, items);
    });
    app.on("GET", [`/${name}/:id`, `/${kind}/:id`], async (c) => {
      const address = { kind, id: c.req.param("id") as string };
      const record = await callStore(c.env, (store) => store.get(address));
      if (!record) throw new GatewayError(404, `${name}[${address.id}] not found`);
      return json(200, itemOf(c, record));
    });
  }
  return app;
}
