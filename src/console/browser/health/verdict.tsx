import { clock } from "../format.ts";
import type { Live } from "../live.ts";
import { Heading, Problem } from "../parts.tsx";
import { type Assessment, tally, verdictOf } from "./assess.ts";

interface Props {
  live: Live;
  upstreams: Assessment[];
  /** Trouble that health checks do not see. It takes the first line unless a node is down. */
  alarm?: string;
}

/** The answer to "is it broken?", or why there is none. */
export function Verdict({ live: { health, problem, refresh }, upstreams, alarm }: Props) {
  if (problem) {
    return (
      <>
        <Heading tone="warn" title="Health cannot be read">
          {health && `Below is the last reading, from ${clock(health.time)}.`}
        </Heading>
        <Problem text={problem} retry={refresh} />
      </>
    );
  }
  if (!health) return <Heading tone="quiet" title="Reading health…" />;
  const verdict = verdictOf(upstreams);
  return (
    <Heading {...(alarm && verdict.tone !== "bad" ? { tone: "bad", title: alarm } : verdict)}>
      {upstreams.length > 0 && `${tally(upstreams)} · `}as of {clock(health.time)}
    </Heading>
  );
}
