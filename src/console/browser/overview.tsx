import type { Api } from "./api.ts";
import { ago, clock, count, percent } from "./format.ts";
import { needsAttention } from "./health/assess.ts";
import { useFleet, useRouteCounts } from "./health/fleet.ts";
import { NoUpstreams } from "./health/page.tsx";
import { UpstreamCard } from "./health/upstream.tsx";
import { Verdict } from "./health/verdict.tsx";
import type { PageProps } from "./parts.tsx";
import { linkTo } from "./place.ts";
import { SPANS } from "./span.tsx";
import { failingSince, isFailing, LATELY, useTrafficOver } from "./traffic/figures.ts";
import { routeEntries, TrafficPanel } from "./traffic/panel.tsx";
import type { Entry } from "./traffic/ranking.tsx";

/** Of failing routes, and of upstreams in trouble. More would push the charts out of sight. */
const MOST_SHOWN = 3;
const FAILURES_INTERVAL = 2000;

function FailingRoute({ api, entry }: { api: Api; entry: Entry & { route: string | null } }) {
  const { name, link, route, errors, requests } = entry;
  const { value } = useTrafficOver(api, SPANS["1 h"], LATELY, route === null ? {} : { route });
  const since = value && failingSince(value);
  const isOlder = since && since <= (value.from + value.step) * 1000;
  return (
    <p class="notice bad failing-route">
      <span class="mark">
        <b>{link ? <a href={link}>{name}</a> : name}</b> failed {percent(errors / requests)} of its requests in the last
        half minute
      </span>
      {since && (
        <span>{isOlder ? "Failing for over an hour" : `Failing since ${clock(since)}, ${ago(since, api.now())}`}</span>
      )}
    </p>
  );
}

/** Is it broken, where, and since when? */
export function OverviewPage({ live, period }: PageProps) {
  const { api, outline, health, problem } = live;
  const upstreams = useFleet(live);
  const routeCounts = useRouteCounts(live);
  const recent = useTrafficOver(api, LATELY, FAILURES_INTERVAL);
  const lately = recent.problem ? undefined : recent.value;
  const failing = (lately ? routeEntries(lately, outline) : []).filter(isFailing).sort((a, b) => b.errors - a.errors);
  const where = failing.length > 2 ? count(failing.length, "route") : failing.map(({ name }) => name).join(" and ");
  const troubled = health ? upstreams.filter(needsAttention) : [];

  return (
    <>
      <Verdict live={live} upstreams={upstreams} alarm={where && `Requests are failing on ${where}`} />
      {failing.slice(0, MOST_SHOWN).map((entry) => (
        <FailingRoute key={entry.route} api={api} entry={entry} />
      ))}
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
