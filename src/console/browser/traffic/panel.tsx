import type { Outline, Transition } from "../../contract.ts";
import type { Traffic, TrafficScope } from "../api.ts";
import type { PageProps } from "../parts.tsx";
import { linkTo, linkToNode } from "../place.ts";
import { SPANS } from "../span.tsx";
import { ChangeList, useChanges } from "./changes.tsx";
import { TrafficCharts } from "./charts.tsx";
import { useTraffic } from "./figures.ts";
import { type Entry, Ranking } from "./ranking.tsx";

const OVERFLOW = "__overflow__";

export type RouteEntry = Entry & { route: string | null };

export function routeEntries({ routes }: Traffic, outline: Outline): RouteEntry[] {
  const known = new Map(outline.routes.map((route) => [route.id, route.name ?? route.id]));
  return routes.map((figures) => {
    const { route } = figures;
    if (route !== null && known.has(route))
      return { ...figures, name: known.get(route) as string, link: linkTo("route", route) };
    return { ...figures, name: route === null ? "No route matched" : route === OVERFLOW ? "All others" : route };
  });
}

const nodeEntries = ({ nodes }: Traffic): Entry[] =>
  nodes.map(({ upstream, node, ...figures }) =>
    node === OVERFLOW
      ? { ...figures, name: "All others" }
      : { ...figures, name: node, link: linkToNode(upstream, node) },
  );

interface Props extends Pick<PageProps, "live" | "period"> {
  /** Empty for the whole gateway. */
  scope: TrafficScope;
  /** Whether a transition is marked on these charts. */
  concerns(transition: Transition): boolean;
}

/** The charts of the gateway, a route, an upstream or a node, and under them its parts and what changed. */
export function TrafficPanel({ live, period, scope, concerns }: Props) {
  const now = live.api.now();
  const reading = useTraffic(live.api, period.span, scope);
  const changes = useChanges(live, now - SPANS[period.span], concerns);
  const traffic = scope.route || scope.node ? undefined : reading.value;
  return (
    <>
      <TrafficCharts {...{ reading, changes, period }} noun={scope.upstream ? "attempt" : "request"} />
      <div class="columns">
        {traffic && scope.upstream && <Ranking title="Nodes" noun="Attempts" entries={nodeEntries(traffic)} />}
        {traffic && !scope.upstream && (
          <Ranking title="Routes" noun="Requests" entries={routeEntries(traffic, live.outline)} />
        )}
        <ChangeList changes={changes} now={now} />
      </div>
    </>
  );
}
