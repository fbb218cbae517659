import { useMemo, useState } from "preact/hooks";
import { byName, clock } from "../format.ts";
import { Empty, Heading, matching, type PageProps, Problem, Search, usePages } from "../parts.tsx";
import { type Assessment, assess, STATES, tally, verdictOf } from "./assess.ts";
import { SPANS, type Span } from "./timeline.tsx";
import { UpstreamCard } from "./upstream.tsx";

const textsOf = ({ key, title, nodes }: Assessment) => [
  key,
  title,
  ...nodes.flatMap(({ id, state }) => [id, STATES[state].label]),
];

export function HealthPage({ live, subject, search }: PageProps) {
  const { outline, health, problem } = live;
  const [span, setSpan] = useState<Span>("1 h");
  const upstreams = useMemo(
    () =>
      outline.upstreams
        .map((upstream) => assess(upstream, health?.reports.get(upstream.key)))
        .sort((a, b) => a.rank - b.rank || byName(a.title, b.title)),
    [outline, health],
  );
  const routeCounts = useMemo(() => {
    const counts = new Map<string, number>();
    for (const key of outline.routes.flatMap((route) => route.upstreams)) counts.set(key, (counts.get(key) ?? 0) + 1);
    return counts;
  }, [outline]);
  const found = matching(upstreams, subject, textsOf);
  const [shown, pager] = usePages(found, 20, subject);

  const heading = problem ? (
    <Heading tone="warn" title="Health cannot be read">
      {health && `Below is the last reading, from ${clock(health.time)}.`}
    </Heading>
  ) : health ? (
    <Heading {...verdictOf(upstreams)}>
      {upstreams.length > 0 && `${tally(upstreams)} · `}as of {clock(health.time)}
    </Heading>
  ) : (
    <Heading tone="quiet" title="Reading health…" />
  );

  return (
    <>
      {heading}
      <Problem text={problem} retry={live.refresh} />
      {health && upstreams.length === 0 && (
        <Empty title="No upstreams yet">
          Add one with <code>pulsegate sync FILE</code> or the Admin API. Give it <code>checks</code> to see the health
          of its nodes here.
        </Empty>
      )}
      {health && upstreams.length > 0 && (
        <div class={problem ? "stack stale" : "stack"}>
          <div class="toolbar">
            <Search label="Search upstreams and nodes" subject={subject} search={search} />
            {pager}
            <fieldset aria-label="Length of the timelines">
              {(Object.keys(SPANS) as Span[]).map((label) => (
                <button key={label} type="button" aria-pressed={label === span} onClick={() => setSpan(label)}>
                  {label}
                </button>
              ))}
            </fieldset>
          </div>
          {found.length === 0 && <Empty title="No upstream matches">Search by name, node or state.</Empty>}
          {shown.map((upstream) => (
            <UpstreamCard
              key={upstream.key}
              {...{ live, upstream, span }}
              now={health.time}
              routes={routeCounts.get(upstream.key) ?? 0}
            />
          ))}
        </div>
      )}
    </>
  );
}
