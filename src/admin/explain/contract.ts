import * as z from "zod";
import { headerName, headerValue } from "../../config/schemas/fields.ts";

/** The request to explain. A `url` that is only a path is taken to be on the gateway's own host. */
export const questionSchema = z.strictObject({
  method: z
    .string()
    .regex(/^[A-Za-z-]{1,32}$/, "expected a method such as GET")
    .default("GET"),
  url: z
    .string()
    .max(16_384)
    .regex(/^(?:https?:\/\/[^/?#]|\/)/i, "expected a URL that starts with http://, https:// or /"),
  headers: z.record(headerName, z.union([headerValue, z.array(headerValue)])).default({}),
});

export type Question = z.output<typeof questionSchema>;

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
