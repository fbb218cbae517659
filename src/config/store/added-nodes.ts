import { valueAt } from "../../support/json.ts";
import { nodesOf } from "../nodes.ts";
import { upstreamsOwnedBy } from "../owned-upstreams.ts";
import type { StoredRecord } from "../records.ts";
import type { Upstream } from "../schemas/upstream.ts";

/** In milliseconds; 0 without slow start. */
const rampOf = (upstream: Upstream | undefined): number =>
  Number(valueAt(upstream, ["warm_up_conf", "slow_start_time_seconds"]) ?? 0) * 1000;

/** The record that replaces `before`, noting when each node that is still in its slow start was added. */
export function withAddedNodes(record: StoredRecord, before: StoredRecord | undefined, now: number): StoredRecord {
  const { nodesAddedAt: _ofItsOwnTime, ...after } = record;
  if (!before) return after;
  const formerUpstreams = new Map(upstreamsOwnedBy(before).map(({ name, upstream }) => [name, upstream]));
  const nodesAddedAt: NonNullable<StoredRecord["nodesAddedAt"]> = {};
  for (const { name, upstream } of upstreamsOwnedBy(after)) {
    const former = formerUpstreams.get(name);
    // The shorter of the two, so that lengthening the ramp does not slow a node that had finished it.
    const ramp = Math.min(rampOf(former), rampOf(upstream));
    if (!former || ramp === 0) continue;
    const formerIds = new Set(nodesOf(former).map(({ id }) => id));
    const ramping = nodesOf(upstream).flatMap(({ id }) => {
      const addedAt = formerIds.has(id) ? before.nodesAddedAt?.[name]?.[id] : now;
      return addedAt !== undefined && now - addedAt < ramp ? [[id, addedAt] as const] : [];
    });
    if (ramping.length > 0) nodesAddedAt[name] = Object.fromEntries(ramping);
  }
  return Object.keys(nodesAddedAt).length > 0 ? { ...after, nodesAddedAt } : after;
}
