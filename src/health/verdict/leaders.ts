import type { UpstreamNode } from "../../config/nodes.ts";

/** For `failover`: the node of each priority that the fleet is on. One stays until it is out, and then the next is. */
export function nextLeaders(
  nodes: readonly UpstreamNode[],
  leaders: readonly string[],
  isIn: (id: string) => boolean,
): string[] {
  return [...Map.groupBy(nodes, ({ priority }) => priority).values()].map((tier) => {
    const weighted = tier.filter(({ weight }) => weight > 0);
    const ids = (weighted.length > 0 ? weighted : tier).map(({ id }) => id);
    const current = Math.max(
      0,
      ids.findIndex((id) => leaders.includes(id)),
    );
    return [...ids.slice(current), ...ids].find(isIn) ?? (ids[current] as string);
  });
}

/** Whether the nodes that both lists have stand in another order. */
export function isReordered(before: readonly { id: string }[], after: readonly { id: string }[]): boolean {
  const kept = (nodes: readonly { id: string }[], others: readonly { id: string }[]) => {
    const known = new Set(others.map(({ id }) => id));
    return nodes.filter(({ id }) => known.has(id));
  };
  const order = kept(after, before);
  return kept(before, after).some(({ id }, index) => order[index]?.id !== id);
}
