import type { UpstreamNode } from "../config/nodes.ts";
import type { ActiveChecks, Region } from "../config/schemas/active-checks.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { JsonObject } from "../support/json.ts";
import type { Outcome } from "./verdict/machine.ts";

/** Everything that decides what a probe sends and how its answer is read. Credentials are as the store holds them. */
export interface ProbeTarget {
  /** The name of the upstream's health object. */
  checker: string;
  node: Omit<UpstreamNode, "weight" | "priority">;
  active: ActiveChecks;
  upstream: Pick<Upstream, "pass_host" | "upstream_host" | "binding">;
  azureMetadata: JsonObject | undefined;
  /** The last probe of some other node of the upstream succeeded. */
  peerPassed?: boolean;
}

/** What each region found. Null for one that had no vote. */
export type Votes = Record<string, Outcome | null>;

export interface ProbeResult {
  /** Undefined when the probe says nothing either way. */
  outcome: Outcome | undefined;
  detail: string;
  /** A vote that comes after the majority's is filled in when it arrives. */
  votes?: Votes;
}

export interface LastProbe {
  /** The probe's place in the schedule, which can be a little before it was sent. */
  startedAt: number;
  latency: number | null;
  timedOut: boolean;
  /** Null when the probe counted as nothing. Absent, like `detail`, until a probe has ended. */
  outcome?: Outcome | null;
  detail?: string;
  votes?: Votes;
}

export interface RegionRequest {
  region: Region;
  targets: ProbeTarget[];
  /** The nodes whose vote is still open. A probe of any other may be dropped to make room. */
  undecided: string[];
}

export interface RegionAnswer extends ProbeResult {
  node: string;
}

export interface RegionApi {
  /** Returns at once. Each probe's `RegionAnswer` follows as a line of JSON when it ends. */
  probe(request: RegionRequest): Promise<ReadableStream<Uint8Array>>;
}
