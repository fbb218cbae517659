import type { ComponentChildren } from "preact";
import { RouteTable } from "./configuration/routes.tsx";
import { type Assessment, assess, STATES, tally } from "./health/assess.ts";
import { useRouteCounts } from "./health/fleet.ts";
import { UpstreamCard } from "./health/upstream.tsx";
import type { Live } from "./live.ts";
import { Empty, Heading, type PageProps, Problem } from "./parts.tsx";
import { linkTo, nodeNamedBy } from "./place.ts";
import { FailingRoutes, useFailingRoutes } from "./traffic/failing.tsx";
import { TrafficPanel } from "./traffic/panel.tsx";

const UPSTREAMS_SHOWN = 10;

const assessed = ({ outline, health }: Live, keys: string[]): Assessment[] =>
  outline.upstreams.filter(({ key }) => keys.includes(key)).map((each) => assess(each, health?.reports.get(each.key)));

function Missing({ what }: { what: string }) {
  return (
    <>
      <Heading title="Not found" />
      <Empty title={`There is no ${what}`}>
        It may have been removed: see the <a href={linkTo("revisions")}>revisions</a>.
      </Empty>
    </>
  );
}

interface DetailProps extends PageProps {
  upstreams: Assessment[];
  children: ComponentChildren;
}

/** The health of what a page is about, and then its traffic. */
function Detail({ live, period, upstreams, children }: DetailProps) {
  const routeCounts = useRouteCounts(live);
  return (
    <div class={live.problem ? "stack stale" : "stack"}>
      <Problem text={live.problem} retry={live.refresh} />
      {(live.health ? upstreams : [])
        .toSorted((a, b) => a.rank - b.rank)
        .slice(0, UPSTREAMS_SHOWN)
        .map((upstream) => (
          <UpstreamCard
            key={upstream.key}
            {...{ live, upstream }}
            span={period.span}
            routes={routeCounts.get(upstream.key)}
          />
        ))}
      {children}
    </div>
  );
}

export function RoutePage(props: PageProps) {
  const { live, subject } = props;
  const route = live.outline.routes.find(({ id }) => id === subject);
  // The last route's figures are kept until this one's arrive.
  const failing = useFailingRoutes(live, { route: subject }).filter((entry) => entry.route === subject);
  if (!route) return <Missing what={`route ${subject}`} />;
  return (
    <>
      <Heading title={route.name ?? route.id}>Route at revision {live.outline.revision}</Heading>
      <FailingRoutes api={live.api} entries={failing} />
      <RouteTable outline={live.outline} routes={[route]} />
      <Detail key={subject} {...props} upstreams={assessed(live, route.upstreams)}>
        <TrafficPanel
          {...props}
          scope={{ route: route.id }}
          concerns={({ upstream }) => route.upstreams.includes(upstream)}
        />
      </Detail>
    </>
  );
}

export function UpstreamPage(props: PageProps) {
  const { live, subject } = props;
  const upstreams = assessed(live, [subject]);
  if (!upstreams[0]) return <Missing what={`upstream ${subject}`} />;
  return (
    <>
      <Heading title={upstreams[0].title}>{live.health && tally(upstreams)}</Heading>
      <Detail key={subject} {...props} upstreams={upstreams}>
        <TrafficPanel {...props} scope={{ upstream: subject }} concerns={({ upstream }) => upstream === subject} />
      </Detail>
    </>
  );
}

export function NodePage(props: PageProps) {
  const { live, subject } = props;
  const scope = nodeNamedBy(subject);
  const [upstream] = assessed(live, [scope.upstream]);
  const node = upstream?.nodes.find(({ id }) => id === scope.node);
  if (!upstream || !node) return <Missing what={`node ${scope.node} in ${scope.upstream}`} />;
  return (
    <>
      <Heading title={node.id} tone={live.health ? STATES[node.state].tone : "quiet"}>
        Node of <a href={linkTo("upstream", upstream.key)}>{upstream.title}</a>
      </Heading>
      <Detail key={subject} {...props} upstreams={[{ ...upstream, nodes: [node] }]}>
        <TrafficPanel
          {...props}
          scope={scope}
          concerns={(each) => each.upstream === upstream.key && each.node === node.id}
        />
      </Detail>
    </>
  );
}
