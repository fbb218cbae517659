import type { Revision } from "../api.ts";
import { count, shortKey } from "../format.ts";

const CAUSES: Record<string, string> = { replace: "whole configuration", ttl: "expiry" };

export function summaryOf({ cause, total, changes: [first] }: Revision): string {
  const what = total === 1 && first ? `${first.action} ${shortKey(first.key)}` : count(total, "change");
  const why = cause.startsWith("restore") ? cause : CAUSES[cause];
  return why ? `${why}: ${what}` : what;
}

/** Who made it and why, as far as they said. */
export const bylineOf = ({ author, message }: Revision): string => [author, message].filter(Boolean).join(": ");
