import type { Transition } from "../../contract.ts";
import { clock, count } from "../format.ts";
import { STATES } from "./assess.ts";

export interface History {
  /** Newest first. */
  events: Transition[];
  /** Nothing is known of the time before this. */
  since: number;
  now: number;
  span: number;
}

interface Stretch {
  state: "up" | "down" | "drained";
  from: number;
  to: number;
  cause?: string;
}

export const stateAfter = ({ to, cause }: Transition): Stretch["state"] =>
  to === "healthy" ? "up" : cause === "override: unhealthy" ? "drained" : "down";

function stretchesOf(node: string, isUp: boolean, { events, since, now, span }: History): Stretch[] {
  const stretches: Stretch[] = [];
  let to = now;
  let wasUp = isUp;
  for (const event of events.filter((candidate) => candidate.node === node)) {
    const from = Math.min(event.time, to);
    stretches.push({ state: stateAfter(event), from, to, cause: event.cause });
    to = from;
    wasUp = event.from === "healthy";
  }
  if (since < to) stretches.push({ state: wasUp ? "up" : "down", from: since, to });
  return stretches.filter((stretch) => stretch.to > now - span).reverse();
}

export function Timeline({ node, isUp, history }: { node: string; isUp: boolean; history: History }) {
  const { now, span } = history;
  const stretches = stretchesOf(node, isUp, history);
  const outages = stretches.filter(({ state }) => state !== "up").length;
  const percent = (length: number) => `${Math.min(100, (length / span) * 100)}%`;
  return (
    <div class="timeline" role="img" aria-label={outages > 0 ? `Out ${count(outages, "time")}` : "Never out"}>
      {stretches.map(({ state, from, to, cause }, index) => (
        <i
          key={index}
          class={STATES[state].tone}
          style={{ right: percent(now - to), width: percent(to - from) }}
          title={`${STATES[state].label}${cause ? ` from ${clock(from)} (${cause})` : ""} until ${clock(to)}`}
        />
      ))}
    </div>
  );
}
