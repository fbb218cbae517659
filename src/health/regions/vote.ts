import type { ProbeResult } from "../probe-contract.ts";

/** Whether the answers so far settle the vote of this many regions, whatever the rest say. */
export function isSettled(answers: readonly ProbeResult[], regions: number): boolean {
  const { successes, failures } = split(answers);
  return answers.length === regions || successes.length >= regions / 2 || failures.length > regions / 2;
}

/**
 * The majority of the votes cast decides, and a tie goes to the node. Where several regions were asked, the failure
 * that only one of them saw counts as nothing: it may be that region's own.
 */
export function decide(answers: readonly ProbeResult[], regions: number): ProbeResult {
  const { successes, failures } = split(answers);
  const winner = commonest(failures.length > successes.length ? failures : successes);
  if (!winner) return { outcome: undefined, detail: commonest(answers)?.detail ?? "no region answered" };
  if (winner.outcome !== "success" && failures.length === 1 && regions > 1)
    return { outcome: undefined, detail: `${winner.detail}, but only one region of ${regions} had a vote` };
  return { outcome: winner.outcome, detail: winner.detail };
}

function split(answers: readonly ProbeResult[]) {
  return {
    successes: answers.filter(({ outcome }) => outcome === "success"),
    failures: answers.filter(({ outcome }) => outcome !== undefined && outcome !== "success"),
  };
}

/** Among equals the choice does not depend on who answered first, so that a run of probes feeds one counter. */
function commonest(answers: readonly ProbeResult[]): ProbeResult | undefined {
  const alike = ({ detail }: ProbeResult) => answers.filter((other) => other.detail === detail).length;
  return answers.toSorted((one, other) => alike(other) - alike(one) || (one.detail < other.detail ? -1 : 1))[0];
}
