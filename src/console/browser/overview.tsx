import { count } from "./format.ts";
import { needsAttention } from "./health/assess.ts";
import { useFleet, useRouteCounts } from "./health/fleet.ts";
import { NoUpstreams } from "./health/page.tsx";
import { UpstreamCard } from "./health/upstream.tsx";
import { Verdict } from "./health/verdict.tsx";
import type { PageProps } from "./parts.tsx";
import { linkTo } from "./place.ts";
import { FailingRoutes, useFailingRoutes } from "./traffic/failing.tsx";
import { TrafficPanel } from "./traffic/panel.tsx";

/** Of upstreams in trouble. More would push the charts out of sight. */
const MOST_SHOWN = 3;

/** Is it broken, where, and since when? */
export function OverviewPage({ live, period }: PageProps) {
  const { api, outline, health, problem } = live;
  const upstreams = useFleet(live);
  const routeCounts = useRouteCounts(live);
  const failing = useFailingRoutes(live);
  const where = failing.length > 2 ? count(failing.length, "route") : failing.map(({ name }) => name).join(" and ");
  const troubled = health ? upstreams.filter(needsAttention) : [];

  return (
    <>
      <Verdict live={live} upstreams={upstreams} alarm={where && `Requests are failing on ${where}`} />
      <FailingRoutes api={api} entries={failing} />
      <div class={problem ? "stack stale" : "stack"}>
        {health && upstreams.length + outline.routes.length === 0 && <NoUpstreams />}
        {troubled.slice(0, MOST_SHOWN).map((upstream) => (
          <UpstreamCard
            key={upstream.key}
            {...{ live, upstream }}
            span={period.span}
            routes={routeCounts.get(upstream.key)}
          />
        ))}
        {troubled.length > MOST_SHOWN && (
          <a href={linkTo("health")}>{count(troubled.length - MOST_SHOWN, "more upstream")} in trouble</a>
        )}
        <TrafficPanel {...{ live, period }} scope={{}} concerns={() => true} />
      </div>
    </>
  );
}
