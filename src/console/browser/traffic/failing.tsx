import type { Api, TrafficScope } from "../api.ts";
import { ago, clock, percent } from "../format.ts";
import type { Live } from "../live.ts";
import { usePages } from "../parts.tsx";
import { SPANS } from "../span.tsx";
import { failingSince, isFailing, LATELY, useTrafficOver } from "./figures.ts";
import { type RouteEntry, routeEntries } from "./panel.tsx";

/** More would push the charts out of sight. */
const PAGE_SIZE = 3;
const FAILURES_INTERVAL = 2000;

/** The routes that are failing now, those with the most errors first. */
export function useFailingRoutes({ api, outline }: Live, scope?: TrafficScope): RouteEntry[] {
  const { value, problem } = useTrafficOver(api, LATELY, FAILURES_INTERVAL, scope);
  const entries = value && !problem ? routeEntries(value, outline) : [];
  return entries.filter(isFailing).sort((a, b) => b.errors - a.errors);
}

function FailingRoute({ api, entry }: { api: Api; entry: RouteEntry }) {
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
        <span>
          {isOlder ? "Failing for over an hour" : `Failing since about ${clock(since)}, ${ago(since, api.now())}`}
        </span>
      )}
    </p>
  );
}

export function FailingRoutes({ api, entries }: { api: Api; entries: RouteEntry[] }) {
  const [shown, pager] = usePages(entries, PAGE_SIZE);
  return (
    <>
      {shown.map((entry) => (
        <FailingRoute key={entry.route} api={api} entry={entry} />
      ))}
      {pager}
    </>
  );
}
