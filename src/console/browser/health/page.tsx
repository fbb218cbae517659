import { Empty, matching, type PageProps, Search, usePages } from "../parts.tsx";
import { SpanPicker } from "../span.tsx";
import { type Assessment, STATES } from "./assess.ts";
import { useFleet, useRouteCounts } from "./fleet.ts";
import { UpstreamCard } from "./upstream.tsx";
import { Verdict } from "./verdict.tsx";

export const textsOf = ({ key, title, nodes }: Assessment) => [
  key,
  title,
  ...nodes.flatMap(({ id, state }) => [id, STATES[state].label]),
];

export function NoUpstreams() {
  return (
    <Empty title="No upstreams yet">
      Add one with <code>pulsegate sync FILE</code> or the Admin API. Give it <code>checks</code> to see the health of
      its nodes here.
    </Empty>
  );
}

export function HealthPage({ live, period, subject, search }: PageProps) {
  const { health, problem } = live;
  const upstreams = useFleet(live);
  const routeCounts = useRouteCounts(live);
  const found = matching(upstreams, subject, textsOf);
  const [shown, pager] = usePages(found, 20, subject);

  return (
    <>
      <Verdict live={live} upstreams={upstreams} />
      {health && upstreams.length === 0 && <NoUpstreams />}
      {health && upstreams.length > 0 && (
        <div class={problem ? "stack stale" : "stack"}>
          <div class="toolbar">
            <Search label="Search upstreams and nodes" subject={subject} search={search} />
            {pager}
            <SpanPicker {...period} />
          </div>
          {found.length === 0 && <Empty title="No upstream matches">Search by name, node or state.</Empty>}
          {shown.map((upstream) => (
            <UpstreamCard
              key={upstream.key}
              {...{ live, upstream }}
              span={period.span}
              routes={routeCounts.get(upstream.key)}
            />
          ))}
        </div>
      )}
    </>
  );
}
