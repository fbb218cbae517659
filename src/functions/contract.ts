import type { HeaderMap } from "../http/header-map.ts";
import type { NodeReply } from "../http/reply.ts";
import type { RequestBody } from "../http/request-body.ts";
import type { CallControl, Timeouts } from "../transport/contract.ts";

/** The client's request, as the plugins left it. Whoever sends it changes a copy. */
export interface ClientRequest {
  method: string;
  /** Escaped. */
  path: string;
  /** What is appended to `function_uri`: escaped, with no leading slash. */
  tail: string | undefined;
  query: string;
  headers: HeaderMap;
  body: RequestBody;
  clientAddress: string | undefined;
  /** Lets work that others depend on outlive a client that leaves. A probe has no client. */
  waitUntil?(work: Promise<unknown>): void;
}

export interface FunctionOptions extends CallControl {
  /** In place of the function's own `timeout`. */
  timeouts?: Timeouts | undefined;
  /** The user set the function's `timeout`, which then bounds the gaps in its reply too. */
  hasOwnTimeout?: boolean;
  isProbe?: boolean;
}

/** Invokes a function once. */
export type FunctionCaller = (request: ClientRequest, options: FunctionOptions) => Promise<NodeReply>;
