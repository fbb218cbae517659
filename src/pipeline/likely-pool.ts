import { keyOf } from "../config/records.ts";
import { NEEDS_BODY } from "../routing/route-table.ts";
import type { Pool } from "../upstream/pool.ts";
import type { RequestContext } from "./context.ts";

/** Where a request goes unless its body or a plugin says otherwise. It reads no body and runs no plugin. */
export function likelyPoolOf(context: RequestContext): Pool | undefined {
  const { compiled, env } = context;
  const { configuration, routes, pools } = compiled;
  const match = routes.match(context, (candidate) => {
    context.match = candidate;
  });
  if (!match || match === NEEDS_BODY) return undefined;
  const { service_id: service } = match.record.value;
  for (const owner of [match.record, service === undefined ? undefined : configuration.get("services", service)]) {
    const { upstream_id: id, upstream } = owner?.value ?? {};
    if (id !== undefined) return compiled.poolById(id);
    if (owner && upstream) return pools.get({ name: keyOf(owner), upstream }, owner, configuration, env);
  }
  return undefined;
}
