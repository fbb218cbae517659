import type { UpstreamNode } from "../config/nodes.ts";
import type { Stickiness } from "./balancers.ts";

/** Nodes that share traffic. The next tier is used when all of them are unhealthy or have been tried. */
export interface Tier {
  nodes: UpstreamNode[];
  /** Its nodes have weight 0, and stand behind others of their priority that have more. */
  isSpare: boolean;
  stickiness: Stickiness;
}

/** Whether `nodes` are those that remain of `former`, in their order, and then any new ones. */
function keepsOrder(nodes: readonly UpstreamNode[], former: readonly UpstreamNode[]): boolean {
  const ids = new Set(nodes.map(({ id }) => id));
  return former.filter(({ id }) => ids.has(id)).every(({ id }, index) => id === nodes[index]?.id);
}

/** `failover` keeps its node through an edit, unless that changes the order. */
function stickinessOf(nodes: readonly UpstreamNode[], earlier: readonly Tier[]): Stickiness {
  const former = earlier.find(({ stickiness }) => nodes.some(({ id }) => id === stickiness.nodeId));
  return { nodeId: former && keepsOrder(nodes, former.nodes) ? former.stickiness.nodeId : undefined };
}

/** Highest priority first, each followed by its nodes of weight 0. `earlier` are the tiers before an edit. */
export function tiersOf(listed: readonly UpstreamNode[], earlier: readonly Tier[]): Tier[] {
  const priorities = [...Map.groupBy(listed, (node) => node.priority)].sort(([one], [other]) => other - one);
  return priorities.flatMap(([, peers]) =>
    [peers.filter(({ weight }) => weight > 0), peers.flatMap((node) => (node.weight > 0 ? [] : { ...node, weight: 1 }))]
      .filter((nodes) => nodes.length > 0)
      .map((nodes, position) => ({ nodes, isSpare: position > 0, stickiness: stickinessOf(nodes, earlier) })),
  );
}
