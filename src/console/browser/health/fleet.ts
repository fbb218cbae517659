import { useMemo } from "preact/hooks";
import { byName } from "../format.ts";
import type { Live } from "../live.ts";
import { type Assessment, assess } from "./assess.ts";

/** Every upstream with the state of its nodes, worst first. */
export function useFleet({ outline, health }: Live): Assessment[] {
  const sorted = useMemo(() => outline.upstreams.toSorted((a, b) => byName(a.title, b.title)), [outline]);
  return useMemo(
    () => sorted.map((upstream) => assess(upstream, health?.reports.get(upstream.key))).sort((a, b) => a.rank - b.rank),
    [sorted, health],
  );
}

/** How many routes can reach each upstream, by its key. */
export function useRouteCounts({ outline }: Live): Map<string, number> {
  return useMemo(() => {
    const counts = new Map<string, number>();
    for (const key of outline.routes.flatMap((route) => route.upstreams)) counts.set(key, (counts.get(key) ?? 0) + 1);
    return counts;
  }, [outline]);
}
