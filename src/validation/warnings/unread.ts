import type { Upstream } from "../../config/schemas/upstream.ts";
import type { Remark } from "../../plugin-api/index.ts";

/** Fields that are read only when another has a certain value. */
export function unreadFields(upstream: Upstream): Remark[] {
  const remarks: Remark[] = [];
  if (upstream.upstream_host !== undefined && upstream.pass_host !== "rewrite")
    remarks.push({ path: ["upstream_host"], message: 'has no effect unless pass_host is "rewrite"' });
  if (upstream.key !== undefined && upstream.type !== "chash")
    remarks.push({ path: ["key"], message: 'has no effect unless type is "chash"' });
  return remarks;
}
