import { useState } from "preact/hooks";
import type { Transition } from "../api.ts";
import { ago, count, dateAndTime } from "../format.ts";
import { type Live, useLoaded } from "../live.ts";
import { Address, Problem, usePages } from "../parts.tsx";
import { linkTo } from "../place.ts";
import { type AssessedNode, type Assessment, rankOf, STATES } from "./assess.ts";
import { failsChecks, OverrideButton } from "./override.tsx";
import { type History, SPANS, type Span, stateAfter, Timeline } from "./timeline.tsx";

interface Props {
  live: Live;
  upstream: Assessment;
  now: number;
  span: Span;
}

const NODES_SHOWN = 10;
/** A health object keeps no more than this, so a full list may be missing its past. */
const EVENTS_KEPT = 200;

const CHECKS = {
  probes: "probing",
  traffic: "judged by traffic",
  isolate: "judged by each isolate; this is one isolate's view",
  nothing: "no health checks",
};

const plainly = (cause: string) =>
  cause
    .replace("override: unhealthy", "drained")
    .replace("override: healthy", "forced up")
    .replace("override lifted", "restored");

/** The cause is that of the last change in traffic, which some states come about without. */
function causeOf(node: AssessedNode, now: number): string {
  const { state, report } = node;
  if (state === "failing") return "recent failures, still serving";
  const time = report?.changed_at;
  const change = time ? `${plainly(report.cause ?? "")} · ${ago(time, now)}` : "";
  const conflict = report?.override && failsChecks(node) ? "failing its checks" : "";
  return [change, conflict].filter(Boolean).join(" · ");
}

function NodeRow({ node, history, ...props }: Props & { node: AssessedNode; history: History | undefined }) {
  const { live, upstream, now } = props;
  const { label, tone, serves } = STATES[node.state];
  const { report } = node;
  const isShared = upstream.judgedBy === "probes" || upstream.judgedBy === "traffic";
  const latency = upstream.report?.running ? report?.latency_ms : undefined;
  return (
    <tr class={node.state}>
      <td class={`state mark ${tone}`}>{label}</td>
      <th scope="row">
        <Address node={node} /> {node.priority !== 0 && <small>priority&nbsp;{node.priority}</small>}{" "}
        {node.weight !== 1 && <small>weight&nbsp;{node.weight}</small>}
      </th>
      <td class="cause" title={report?.changed_at ? dateAndTime(report.changed_at) : undefined}>
        {causeOf(node, now)}
      </td>
      <td class="latency">{typeof latency === "number" && `${Math.round(latency)} ms`}</td>
      <td class="history">
        {isShared && report && history && <Timeline node={node.id} isUp={serves} history={history} />}
      </td>
      {live.outline.role === "admin" && (
        <td class="act">
          {report && (isShared || report.override) && <OverrideButton live={live} upstream={upstream} node={node} />}
        </td>
      )}
    </tr>
  );
}

function Changes({ events }: { events: Transition[] }) {
  const [isOpen, setOpen] = useState(false);
  const [shown, pager] = usePages(events, 10);
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{count(events.length, "recent change")}</summary>
      <ol>
        {isOpen &&
          shown.map((event, index) => (
            <li key={index}>
              <time>{dateAndTime(event.time)}</time>
              <span class={`mark ${STATES[stateAfter(event)].tone}`}>{STATES[stateAfter(event)].label}</span>
              <code>{event.node}</code>
              <span>{plainly(event.cause)}</span>
            </li>
          ))}
      </ol>
      {pager}
    </details>
  );
}

export function UpstreamCard(props: Props & { routes: number }) {
  const { live, upstream, now, span, routes } = props;
  const { key, report, nodes } = upstream;
  const changes = nodes.map((node) => node.report?.changed_at ?? "").join("");
  const { value: events, problem, retry } = useLoaded(async () => (changes ? live.api.events(key) : []), changes);
  const oldest = events?.[EVENTS_KEPT - 1];
  const history = events && {
    events,
    since: oldest ? Date.parse(oldest.time) : upstream.createdAt,
    now,
    span: SPANS[span],
  };
  // A short list keeps its order, so that a row never moves from under the pointer.
  const ordered = nodes.length > NODES_SHOWN ? nodes.toSorted((a, b) => rankOf(a) - rankOf(b)) : nodes;
  const [shown, pager] = usePages(ordered, NODES_SHOWN);
  const isIdle = upstream.judgedBy === "probes" && !report?.running && !report?.error_msg;
  const checks = isIdle ? "probes start with traffic" : CHECKS[upstream.judgedBy];

  return (
    <section class={upstream.isOut ? "card upstream out" : "card upstream"} aria-label={upstream.title}>
      <header>
        <h2>{upstream.title}</h2>
        <span class="muted">{[key, upstream.balancer, checks].join(" · ")}</span>
        {routes > 0 && <a href={linkTo("routes", `"${key}"`)}>{count(routes, "route")}</a>}
      </header>
      <Problem text={report?.error_msg} />
      <Problem text={problem && `No history. ${problem}`} retry={retry} />
      {nodes.length === 0 && <p class="mark warn">No nodes: every request to it fails.</p>}
      <table class="nodes">
        {nodes.length > 0 && upstream.judgedBy !== "nothing" && (
          <thead>
            <tr>
              <th>State</th>
              <th>Node</th>
              <th>Last change</th>
              <th class="latency">Probe</th>
              <th>Last {span}</th>
              {live.outline.role === "admin" && <td class="act" />}
            </tr>
          </thead>
        )}
        <tbody>
          {shown.map((node) => (
            <NodeRow key={node.id} {...props} node={node} history={history} />
          ))}
        </tbody>
      </table>
      {pager}
      {events && events.length > 0 && <Changes events={events} />}
    </section>
  );
}
