import type { Background } from "../env.ts";
import { judgeError, judgeTraffic } from "../health/verdict/rules.ts";
import type { NodeReply } from "../http/reply.ts";
import { logProblem } from "../support/log.ts";
import { ClientsNameError, type Timeouts, TransportError } from "../transport/contract.ts";
import { recordLatency } from "./balancers.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { LOOP_DETECTED } from "./retry.ts";

/** A refusal comes fast, and must not make a dead node look like the best. */
const FAILURE_LATENCY = 10_000;
/** No server gives up on a slow upload sooner, and a dead one fails well within it. */
const SHORTEST_PATIENCE = 1000;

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

/** Endings that a client can bring about at a healthy node, and so must not be able to take it out with. */
function mayBeClientsDoing(result: NodeReply | TransportError, { body }: Forwarding, duration: number): boolean {
  if (!(result instanceof TransportError)) return result.status === LOOP_DETECTED;
  if (result instanceof ClientsNameError) return true;
  return result.kind === "connection" && body.isSpent && body.isArriving && duration >= SHORTEST_PATIENCE;
}

function logFailure(node: PoolNode, request: Forwarding, failure: TransportError): void {
  logProblem("attempt_failed", { route: request.routeId, node: node.id, cause: failure.message });
}

/** Throws only what is no fault of the node's, such as the client leaving. That is never reported to health. */
export async function attempt(pool: Pool, node: PoolNode, request: Forwarding, timeouts: Timeouts | undefined) {
  const startedAt = Date.now();
  let isOpen = true;
  let reportAtEnd: ((breakage: TransportError | undefined) => void) | undefined;
  const onEnd = (failure?: Error) => {
    if (!isOpen) return;
    isOpen = false;
    node.load.inFlight--;
    // A stream that falls quiet is no sign of a sick node.
    reportAtEnd?.(failure instanceof TransportError && failure.kind !== "timeout" ? failure : undefined);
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
  if (mayBeClientsDoing(result, request, endedAt - startedAt)) return result;
  recordLatency(node.load, result instanceof TransportError ? FAILURE_LATENCY : endedAt - startedAt, endedAt);
  const { health } = pool;
  if (!health) return result;

  const outcome = result instanceof TransportError ? judgeError(result) : judgeTraffic(result, health.rules);
  if (isOpen && (outcome === undefined || outcome === "success")) {
    // The body is still to come. A success reported now would clear the count of a node that breaks every body.
    reportAtEnd = (breakage) => {
      if (breakage) logFailure(node, request, breakage);
      const isNodesFault = breakage && !mayBeClientsDoing(breakage, request, Date.now() - startedAt);
      health.link.report(node.id, isNodesFault ? judgeError(breakage) : outcome, startedAt, request);
    };
  } else health.link.report(node.id, outcome, startedAt, request);
  return result;
}
