import type { Outcome } from "../verdict/machine.ts";
import type { Refusal } from "../verdict/rules.ts";
import type { Mark, Traits } from "../verdict/traits.ts";

/** What health needs to know of a request. */
export interface RequestTraits extends Pick<Traits, "url" | "endpoint" | "client">, Pick<Mark, "bulk"> {
  /** Its endpoint and credentials together. Set only where a node is a function. */
  authority?: number | undefined;
}

/** One attempt, as the isolate that made it saw it. */
export interface Sighting {
  node: string;
  /** Undefined when the attempt counts toward no threshold. */
  outcome: Outcome | undefined;
  startedAt: number;
  /** Absent when the request cannot have mattered, as when the connection was refused. */
  request?: RequestTraits | undefined;
  /** Absent when there is nothing to compare with other attempts, as in an operator's report. */
  measure?: { erred: boolean; latency: number } | undefined;
  /** A function answered with a status that may be its platform's and not its own. */
  refusal?: Refusal | undefined;
}
