import { definePlugin } from "pulsegate";
import * as z from "zod";

/** Admits the requests of known tenants, and tells the upstream and the client which one it was. */
export const requireTenant = definePlugin({
  name: "require-tenant",
  priority: 1500,
  schema: z.strictObject({
    tenants: z.array(z.string()).min(1),
    parameter: z.string().default("tenant"),
  }),
  create({ tenants, parameter }) {
    const known = new Set(tenants);
    const tenantKey = Symbol("tenant");
    return {
      access(exchange) {
        const tenant = exchange.variable(`arg_${parameter}`);
        if (tenant === undefined || !known.has(tenant)) {
          return Response.json({ message: "unknown tenant" }, { status: 403 });
        }
        exchange.headers.set("x-tenant", tenant);
        exchange.state.set(tenantKey, tenant);
        return undefined;
      },
      response(exchange, response) {
        const tenant = exchange.state.get(tenantKey);
        if (typeof tenant === "string") response.headers.set("x-tenant", tenant);
      },
    };
  },
});
