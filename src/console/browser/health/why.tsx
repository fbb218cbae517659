import type { Hold, NodeReading } from "../../contract.ts";
import { clock, count, duration } from "../format.ts";

const FAILURES: Record<string, string> = {
  http_failure: "bad status",
  tcp_failure: "connection failed",
  timeout_failure: "timed out",
};

const TITLES = { probes: "Probes", traffic: "Traffic", outliers: "Outliers" };

function seenBy({ sources }: Hold): string {
  if (!sources) return "";
  const { isolates, outOf, places } = sources;
  if (isolates === 0) return " Reported through the control API.";
  const share = outOf ? `${isolates} of ${count(outOf, "isolate")} with traffic` : count(isolates, "isolate");
  return ` Seen by ${share}${places.length > 0 ? `, in ${places.join(", ")}` : ""}.`;
}

function votesOf({ regions }: Hold): string {
  if (!regions) return " Probed from one place.";
  const votes = Object.entries(regions);
  const against = votes.filter(([, vote]) => vote && vote !== "success").length;
  const each = votes.map(([region, vote]) => `${region} ${vote ? (FAILURES[vote] ?? "passed") : "gave no vote"}`);
  return ` It fails in ${against} of ${count(votes.length, "region")}: ${each.join(", ")}.`;
}

function evidenceOf(hold: Hold): string {
  const { evidence, finding, failures, strikes = 0 } = hold;
  if (evidence === "outliers") {
    const again = strikes > 1 ? ` It has gone out ${strikes} times lately, so it is kept out for longer.` : "";
    return `${finding ? `${finding} on its peers.` : ""}${seenBy(hold)}${again}`;
  }
  const noun = evidence === "probes" ? "probe" : "request";
  const tally = `${failures ? count(failures, noun) : `Earlier ${noun}s`} failed`;
  if (evidence === "probes") return `${tally}${finding ? `; the last found: ${finding}` : ""}.${votesOf(hold)}`;
  return `${tally}${finding ? ` (${FAILURES[finding] ?? finding})` : ""}.${seenBy(hold)}`;
}

function wayBack({ holds, probing }: NodeReading, now: number): string {
  const ends = holds.flatMap(({ until }) => until ?? []);
  const end = Math.max(...ends);
  const timed = ends.length > 0 ? `${clock(end)}, in ${duration(end - now)}` : "";
  if (ends.length === holds.length) return `It gets traffic again at ${timed}.`;
  if (!probing) return "No probe is running. The next request to its upstream starts them.";
  const { nextAt, interval, passed, needed } = probing;
  // The reading can be several probes old.
  const wait = nextAt > now ? nextAt - now : interval - ((now - nextAt) % interval);
  const terms = needed > 0 ? `It is back after ${count(needed, "passed probe")}` : "Probes never bring it back";
  const progress = passed > 0 ? ` (${passed} so far)` : "";
  return `The next probe is in ${duration(Math.max(wait, 1000))}. ${terms}${progress}${timed && `, and not before ${timed}`}.`;
}

/** What holds a node out, who saw that, and when the node is tried again. */
export function Why({ node, now }: { node: NodeReading; now: number }) {
  return (
    <dl>
      {node.holds.map((hold) => (
        <div key={hold.evidence}>
          <dt>{TITLES[hold.evidence]}</dt>
          <dd>{evidenceOf(hold)}</dd>
        </div>
      ))}
      <div>
        <dt>Next try</dt>
        <dd>{node.override ? "The override stands until someone restores the node." : wayBack(node, now)}</dd>
      </div>
    </dl>
  );
}
