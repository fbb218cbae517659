// The answer. It imports nothing, so that the console's page can share it.

/** A route whose path fits the request, or nearly, and that does not take it. */
export interface Candidate {
  id: string;
  uri: string;
  reason: "disabled" | "host" | "method" | "remote_addr" | "vars" | "precedence" | "path";
  detail: string;
}

export interface ExplainedPlugin {
  name: string;
  /** The resource that configures it, such as `services/shop`. */
  source: string;
  priority: number;
  phases: string[];
  /** `conditional` has a filter that cannot be judged before the request is served. `unavailable` answers 503. */
  state: "runs" | "conditional" | "filtered" | "disabled" | "unavailable";
}

export interface ExplainedUpstream {
  source: string;
  type: string;
  scheme: string;
  nodes: string[];
  /** Plugins that may send the request to another upstream. */
  alternatives_from: string[];
}

export interface Explanation {
  request: { method: string; url: string };
  route: { id: string; name?: string; uri: string; service_id?: string } | null;
  /** The answer that the gateway gives by itself, where that is known without running a plugin. */
  refusal: { status: number; message: string } | null;
  candidates: Candidate[];
  /** How many more there are than are listed. */
  more_candidates: number;
  /** In the order in which they first act. */
  plugins: ExplainedPlugin[];
  upstream: ExplainedUpstream | null;
}
