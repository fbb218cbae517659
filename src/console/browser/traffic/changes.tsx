import type { Transition } from "../../contract.ts";
import { ago, clock, count, dateAndTime } from "../format.ts";
import { plainly, STATES } from "../health/assess.ts";
import { stateAfter } from "../health/timeline.tsx";
import { type Live, useLoaded } from "../live.ts";
import { type Tone, usePages } from "../parts.tsx";
import { linkTo, linkToNode } from "../place.ts";
import { bylineOf, summaryOf } from "../revisions/summary.ts";

/** Something that could explain a turn in a chart: a revision, or a node going out or in. */
export interface Change {
  time: number;
  tone: Tone | "revision";
  title: string;
  detail: string;
  link: string;
}

/** The lane has this many places, and changes of one kind that fall on the same place share a mark. */
const PLACES = 80;
const NAMED_IN_A_MARK = 5;

/** Every revision, since any can bear on any route, and the transitions that `concerns` keeps. Newest first. */
export function useChanges(live: Live, since: number, concerns: (transition: Transition) => boolean): Change[] {
  const { api, outline, transitions } = live;
  const { value: revisions = [] } = useLoaded(api.revisions, outline.revision);
  const titles = new Map(outline.upstreams.map(({ key, title }) => [key, title]));
  const ofHealth = transitions.filter(concerns).map((transition): Change => {
    const { upstream, node, time, cause } = transition;
    const { tone, label } = STATES[stateAfter(transition)];
    const title = `${label} in ${titles.get(upstream) ?? upstream}`;
    return { time, tone, title, detail: `${node} · ${plainly(cause)}`, link: linkToNode(upstream, node) };
  });
  const ofConfiguration = revisions.map(
    (entry): Change => ({
      time: Date.parse(entry.time),
      tone: "revision",
      title: `Revision ${entry.revision}`,
      detail: [summaryOf(entry), bylineOf(entry)].filter(Boolean).join(" · "),
      link: linkTo("revisions", entry.revision),
    }),
  );
  return [...ofHealth, ...ofConfiguration].filter(({ time }) => time >= since).sort((a, b) => b.time - a.time);
}

/** The newest of each crowd stands for it. */
export function crowdsOf(changes: Change[], from: number, to: number): [Change, ...Change[]][] {
  const placeOf = ({ time, tone }: Change) => `${tone} ${Math.floor((time / (to - from)) * PLACES)}`;
  return [...Map.groupBy(changes, placeOf).values()] as [Change, ...Change[]][];
}

/** Marks on the charts' time axis. Each is a link to what it marks. */
export function ChangeLane({ changes, from, to }: { changes: Change[]; from: number; to: number }) {
  return (
    <div class="lane">
      {crowdsOf(changes, from, to).map((crowd) => {
        const [{ time, tone, link }] = crowd;
        const lines = crowd
          .slice(0, NAMED_IN_A_MARK)
          .map((each) => `${clock(each.time)} ${each.title}: ${each.detail}`);
        if (crowd.length > lines.length) lines.push(`and ${crowd.length - lines.length} more`);
        const left = `${Math.min(100, ((time - from) / (to - from)) * 100)}%`;
        return (
          <a key={`${tone} ${time}`} class={`mark ${tone}`} href={link} title={lines.join("\n")} style={{ left }}>
            <span class="unseen">{lines.join(". ")}</span>
          </a>
        );
      })}
    </div>
  );
}

export function ChangeList({ changes, now }: { changes: Change[]; now: number }) {
  const [shown, pager] = usePages(changes, 6);
  return (
    <section class="card changes" aria-label="What changed">
      <header>
        <h2>What changed</h2>
        <span class="muted">{changes.length > 0 ? count(changes.length, "change") : "Nothing in this period"}</span>
      </header>
      {shown.map(({ time, tone, title, detail, link }, index) => (
        <a key={index} href={link}>
          <b class={`mark ${tone}`}>{title}</b>
          <small title={dateAndTime(time)}>
            {clock(time)} · {ago(time, now)}
          </small>
          <span class="muted">{detail}</span>
        </a>
      ))}
      {pager}
    </section>
  );
}
