import type { Background } from "../env.ts";
import type { NodeReply } from "../http/reply.ts";
import { logProblem } from "../support/log.ts";
import { CLIENT_LEFT } from "../transport/call.ts";
import { type Timeouts, TransportError } from "../transport/contract.ts";
import { mayBeClientsDoing } from "./blame.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import { type AttemptObserver, observed } from "./observed.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { isFailure } from "./retry.ts";
import { Witness } from "./witness.ts";

/** The reason with which an attempt is aborted when another has won the race. */
export const OVERTAKEN = "overtaken";

export interface Attempt {
  /** Undefined for a function that a route's plugin called. */
  upstream: string | undefined;
  node: string;
  host: string;
  /** The node's, or the one that the gateway would give for its failure. */
  status: number;
  /** It was made because another was slow. */
  isHedge: boolean;
  startedAt: number;
  endedAt: number;
}

export interface Forwarding extends ProxiedRequest {
  waitUntil: Background["waitUntil"];
  readonly routeId: string | undefined;
  readonly signal: AbortSignal;
  /** Filled in as attempts end. */
  readonly attempts: Attempt[];
  readonly observers?: readonly AttemptObserver[] | undefined;
}

export interface Ending {
  node: PoolNode;
  result: NodeReply | TransportError;
  isFailure: boolean;
  record: Attempt;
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

/** Throws only what is no fault of the node's, such as the client leaving. That is never reported as a failure. */
export async function attempt(
  pool: Pool,
  node: PoolNode,
  request: Forwarding,
  timeouts: Timeouts | undefined,
  signal = request.signal,
  isHedge = false,
): Promise<Ending> {
  const { load } = node;
  const startedAt = Date.now();
  const witness = pool.health && new Witness(pool.health, node.id, request, startedAt);
  // While a body is still being uploaded, the wait may be for the client.
  const isTimed = request.body.isHeld;
  let isWaiting = true;
  let isOpen = true;
  let isAnswered = false;
  const record = (status: number, endedAt: number): Attempt => {
    const entry = { upstream: pool.name, node: node.id, host: node.host, status, isHedge, startedAt, endedAt };
    request.attempts.push(entry);
    return entry;
  };
  const stopWaiting = () => {
    if (isWaiting && isTimed) load.endWaiting();
    isWaiting = false;
  };
  const onCancelled = (now: number) => {
    if (isTimed) load.abandoned(now - startedAt, now);
    record(CLIENT_LEFT, now);
    if (signal.reason !== OVERTAKEN) return;
    // A hedge that loses had a later start, and its time says nothing.
    if (!request.attempts.some((other) => other.startedAt < startedAt && other.endedAt >= startedAt))
      witness?.overtaken(now);
  };
  const onEnd = (failure?: Error) => {
    if (!isOpen) return;
    isOpen = false;
    load.inFlight--;
    if (isAnswered) {
      // A stream that falls quiet is no sign of a sick node.
      const breakage = failure instanceof TransportError && failure.kind !== "timeout" ? failure : undefined;
      if (breakage) {
        logFailure(node, request, breakage);
        load.bodies.broke();
      }
      witness?.bodyEnded(breakage, Date.now());
    } else if (signal.aborted) {
      // Done here, as the runtime may drop the request before `send` rejects.
      stopWaiting();
      onCancelled(Date.now());
    }
  };
  const watch = witness && (() => witness.watch(load.bodies, Date.now()));
  load.inFlight++;
  if (isTimed) load.beginWaiting(startedAt);

  let result: Ending["result"];
  try {
    const control = { timeouts, signal, onEnd, watch, waitUntil: (work: Promise<unknown>) => request.waitUntil(work) };
    result = await (request.observers
      ? observed(request.observers, request, { upstream: pool.name, node: node.id, isHedge }, (own) =>
          node.send(own, control),
        )
      : node.send(request, control));
  } catch (error) {
    onEnd();
    if (!(error instanceof TransportError) || !isWaiting) throw error;
    logFailure(node, request, error);
    result = error;
  } finally {
    stopWaiting();
  }

  const endedAt = Date.now();
  const status = result instanceof TransportError ? FAILURES[result.kind][0] : result.status;
  const failed = isFailure(pool.retry, result);
  isAnswered = true;
  witness?.answered(result, isOpen, endedAt);
  if (!mayBeClientsDoing(result, request, endedAt - startedAt)) {
    if (failed) load.failed(endedAt);
    else load.succeeded(endedAt - startedAt, endedAt);
  }
  return { node, result, isFailure: failed, record: record(status, endedAt) };
}
