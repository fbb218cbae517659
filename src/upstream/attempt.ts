import type { Background } from "../env.ts";
import type { NodeReply } from "../http/reply.ts";
import { logProblem } from "../support/log.ts";
import { type Timeouts, TransportError } from "../transport/contract.ts";
import { recordLatency } from "./balancers.ts";
import { mayBeClientsDoing } from "./blame.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { Witness } from "./witness.ts";

/** A refusal comes fast, and must not make a dead node look like the best. */
const FAILURE_LATENCY = 10_000;

export interface Attempt {
  node: string;
  host: string;
  /** The node's, or the one that the gateway would give for its failure. */
  status: number;
  startedAt: number;
  endedAt: number;
}

export interface Forwarding extends ProxiedRequest {
  waitUntil: Background["waitUntil"];
  readonly routeId: string | undefined;
  readonly signal: AbortSignal;
  /** Filled in as attempts end. */
  readonly attempts: Attempt[];
}

export const FAILURES = {
  connection: [502, "the upstream could not be reached"],
  malformed: [502, "the upstream sent a malformed reply"],
  timeout: [504, "the upstream timed out"],
  credentials: [503, "the upstream's credentials are unavailable"],
} as const;

function logFailure(node: PoolNode, request: Forwarding, failure: TransportError): void {
  logProblem("attempt_failed", { route: request.routeId, node: node.id, cause: failure.message });
}

/** Throws only what is no fault of the node's, such as the client leaving. That is never reported to health. */
export async function attempt(pool: Pool, node: PoolNode, request: Forwarding, timeouts: Timeouts | undefined) {
  const startedAt = Date.now();
  let isOpen = true;
  let isAnswered = false;
  const witness = pool.health && new Witness(pool.health, node.id, request, startedAt);
  const onEnd = (failure?: Error) => {
    if (!isOpen) return;
    isOpen = false;
    node.load.inFlight--;
    if (!isAnswered) return;
    // A stream that falls quiet is no sign of a sick node.
    const breakage = failure instanceof TransportError && failure.kind !== "timeout" ? failure : undefined;
    if (breakage) logFailure(node, request, breakage);
    witness?.bodyEnded(breakage, Date.now());
  };
  node.load.inFlight++;

  let result: NodeReply | TransportError;
  try {
    result = await node.send(request, { timeouts, signal: request.signal, onEnd });
  } catch (error) {
    onEnd();
    if (!(error instanceof TransportError)) throw error;
    logFailure(node, request, error);
    result = error;
  }

  const endedAt = Date.now();
  const status = result instanceof TransportError ? FAILURES[result.kind][0] : result.status;
  request.attempts.push({ node: node.id, host: node.host, status, startedAt, endedAt });
  isAnswered = true;
  witness?.answered(result, isOpen, endedAt);
  if (mayBeClientsDoing(result, request, endedAt - startedAt)) return result;
  recordLatency(node.load, result instanceof TransportError ? FAILURE_LATENCY : endedAt - startedAt, endedAt);
  return result;
}
