import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import type { NodeRecord } from "../contract.ts";
import { isUp } from "../verdict/machine.ts";

/** Probes due this close together share one alarm. */
const SLACK = 25;
/** A probe less late than this keeps its place in the schedule, so that nodes which queue for a slot stay in step. */
export const ROUND_LENGTH = 500;
/** How long past its timeout a probe may be under way before the alarm looks again. */
const LEASE_MARGIN = 2 * ROUND_LENGTH;

export interface Situation {
  active: ActiveChecks;
  nodes: readonly NodeRecord[];
  underWay: { has(nodeId: string): boolean };
  slots: number;
  now: number;
}

export function probeDueAt({ health, lastProbe }: NodeRecord, active: ActiveChecks): number {
  return lastProbe
    ? lastProbe.startedAt + (isUp(health.status) ? active.healthy : active.unhealthy).interval * 1000
    : 0;
}

/** The nodes to probe now, longest overdue first. Nodes that hung last time leave a slot for the others. */
export function probesToStart({ active, nodes, underWay, slots, now }: Situation): NodeRecord[] {
  const hangs = (node: NodeRecord) => node.lastProbe?.timedOut === true;
  const running = nodes.filter((node) => underWay.has(node.id));
  let free = slots - running.length;
  let freeForHung = (nodes.every(hangs) ? slots : Math.max(1, slots - 1)) - running.filter(hangs).length;

  const due = nodes
    .filter((node) => !underWay.has(node.id) && probeDueAt(node, active) <= now + SLACK)
    .sort((one, other) => probeDueAt(one, active) - probeDueAt(other, active));
  const chosen: NodeRecord[] = [];
  for (const node of due) {
    if (free <= 0) break;
    if (hangs(node) && freeForHung-- <= 0) continue;
    free--;
    chosen.push(node);
  }
  return chosen;
}

/** When to look again. A probe that ends prompts a look too; the times here hold if it is lost with the object. */
export function nextLookAt(situation: Situation): number {
  const { active, nodes, underWay, now } = situation;
  if (probesToStart(situation).length > 0) return now;
  const times = nodes.map((node) => {
    const dueAt = probeDueAt(node, active);
    if (dueAt > now + SLACK) return dueAt;
    const since = underWay.has(node.id) ? (node.lastProbe?.startedAt ?? now) : now;
    return Math.max(since + active.timeout * 1000, now) + LEASE_MARGIN;
  });
  return Math.min(...times);
}
