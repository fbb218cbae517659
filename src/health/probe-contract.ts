import type { Outcome } from "./verdict/machine.ts";

export interface LastProbe {
  /** The probe's place in the schedule, which can be a little before it was sent. */
  startedAt: number;
  latency: number | null;
  timedOut: boolean;
  /** Null when the probe counted as nothing. Absent, like `detail`, until a probe has ended. */
  outcome?: Outcome | null;
  detail?: string;
  /** What each region found. Null for one that had no vote. */
  votes?: Record<string, Outcome | null>;
}
