import { useState } from "preact/hooks";
import type { Transition } from "../../contract.ts";
import { ago, count, dateAndTime } from "../format.ts";
import { type Live, useLoaded } from "../live.ts";
import { Address, Problem, usePages } from "../parts.tsx";
import { linkTo, linkToNode } from "../place.ts";
import { SPANS, type Span } from "../span.tsx";
import { type AssessedNode, type Assessment, checksOf, plainly, rankOf, STATES } from "./assess.ts";
import { failsChecks, OverrideButtons } from "./override.tsx";
import { type History, stateAfter, Timeline } from "./timeline.tsx";
import { Why } from "./why.tsx";

interface Props {
  live: Live;
  upstream: Assessment;
  span: Span;
}

const NODES_SHOWN = 10;
/** A health object keeps no more than this, so a full list may be missing its past. */
const EVENTS_KEPT = 200;

/** The cause is that of the last change in traffic, which some states come about without. */
function causeOf(node: AssessedNode, now: number): string {
  const { state, report } = node;
  if (state === "failing") return "recent failures, still serving";
  const last = report?.lastChange;
  const change = last ? `${plainly(last.cause)} · ${ago(last.time, now)}` : "";
  const conflict = report?.override && failsChecks(node) ? "failing its checks" : "";
  return [change, conflict].filter(Boolean).join(" · ");
}

function NodeRow(props: Props & { node: AssessedNode; history: History | undefined; now: number }) {
  const { live, upstream, node, history, now } = props;
  const { label, tone, serves } = STATES[node.state];
  const { report } = node;
  const isShared = upstream.judgedBy === "probes" || upstream.judgedBy === "traffic";
  const latency = report?.latency;
  return (
    <tr class={node.state}>
      <td class={`state mark ${tone}`}>{label}</td>
      <th scope="row">
        <a href={linkToNode(upstream.key, node.id)}>
          <Address node={node} />
        </a>{" "}
        {node.priority !== 0 && <small>priority&nbsp;{node.priority}</small>}{" "}
        {node.weight !== 1 && <small>weight&nbsp;{node.weight}</small>}
      </th>
      <td class="cause" title={report?.lastChange ? dateAndTime(report.lastChange.time) : undefined}>
        {causeOf(node, now)}
      </td>
      <td class="latency">{typeof latency === "number" && `${Math.round(latency)} ms`}</td>
      <td class="history">
        {isShared && report && history && <Timeline node={node.id} isUp={serves} history={history} />}
      </td>
      {live.outline.role === "admin" && (
        <td class="act">
          {report && (isShared || report.override) && <OverrideButtons live={live} upstream={upstream} node={node} />}
        </td>
      )}
      {report && report.holds.length > 0 && (
        <td class="why">
          <Why node={report} now={now} />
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

export function UpstreamCard(props: Props & { routes: number | undefined }) {
  const { live, upstream, span, routes = 0 } = props;
  const now = live.health?.time ?? live.api.now();
  const { key, report, nodes } = upstream;
  const changes = nodes.map((node) => node.report?.lastChange?.time ?? "").join("");
  const { value: events, problem, retry } = useLoaded(async () => (changes ? live.api.events(key) : []), changes);
  const oldest = events?.[EVENTS_KEPT - 1];
  const history = events && {
    events,
    since: oldest ? oldest.time : upstream.createdAt,
    now,
    span: SPANS[span],
  };
  // A short list keeps its order, so that a row never moves from under the pointer.
  const ordered = nodes.length > NODES_SHOWN ? nodes.toSorted((a, b) => rankOf(a) - rankOf(b)) : nodes;
  const [shown, pager] = usePages(ordered, NODES_SHOWN);

  return (
    <section class={upstream.isOut ? "card upstream out" : "card upstream"} aria-label={upstream.title}>
      <header>
        <h2>
          <a href={linkTo("upstream", key)}>{upstream.title}</a>
        </h2>
        <span class="muted">{[key, upstream.balancer, checksOf(upstream)].join(" · ")}</span>
        {routes > 0 && <a href={linkTo("routes", `"${key}"`)}>{count(routes, "route")}</a>}
      </header>
      <Problem text={report?.error} />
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
            <NodeRow key={node.id} {...props} {...{ node, history, now }} />
          ))}
        </tbody>
      </table>
      {pager}
      {events && events.length > 0 && <Changes events={events} />}
    </section>
  );
}
