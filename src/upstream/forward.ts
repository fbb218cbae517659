import type { Background } from "../env.ts";
import { judgeError, judgeTraffic } from "../health/rules.ts";
import { GatewayError } from "../http/gateway-error.ts";
import { discardBody, errorReply, type NodeReply } from "../http/reply.ts";
import type { RequestFacts } from "../routing/variables.ts";
import { logProblem } from "../support/log.ts";
import { type Timeouts, TransportError } from "../transport/contract.ts";
import { recordLatency } from "./balancers.ts";
import type { ProxiedRequest } from "./node-sender.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { isRetryable } from "./retry.ts";

/** A body up to this size is held so that it can be sent again. */
const MAX_REPLAYED_BODY = 1024 * 1024;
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

export interface Forwarding extends ProxiedRequest, Background {
  readonly signal: AbortSignal;
  /** Filled in as attempts end. */
  readonly attempts: Attempt[];
}

const FAILURES = {
  connection: [502, "the upstream could not be reached"],
  malformed: [502, "the upstream sent a malformed reply"],
  timeout: [504, "the upstream timed out"],
  credentials: [503, "the upstream's credentials are unavailable"],
} as const;

/** Throws only what is no fault of the node's, such as the client leaving. That is never reported to health. */
async function attempt(pool: Pool, node: PoolNode, request: Forwarding & RequestFacts, timeouts: Timeouts | undefined) {
  const startedAt = Date.now();
  let isOpen = true;
  const onEnd = () => {
    if (isOpen) node.load.inFlight--;
    isOpen = false;
  };
  node.load.inFlight++;

  let result: NodeReply | TransportError;
  try {
    result = await node.send(request, { timeouts, signal: request.signal, onEnd });
  } catch (error) {
    onEnd();
    if (!(error instanceof TransportError)) throw error;
    logProblem("attempt_failed", { route: request.routeId, node: node.id, cause: error.message });
    result = error;
  }

  const endedAt = Date.now();
  const status = result instanceof TransportError ? FAILURES[result.kind][0] : result.status;
  request.attempts.push({ node: node.id, host: node.host, status, startedAt, endedAt });
  recordLatency(node.load, result instanceof TransportError ? FAILURE_LATENCY : endedAt - startedAt, endedAt);
  if (pool.health) {
    const outcome = result instanceof TransportError ? judgeError(result) : judgeTraffic(result, pool.health.rules);
    pool.health.link.report(node.id, outcome, startedAt, request);
  }
  return result;
}

function finalReply(result: NodeReply | TransportError, ranOut: boolean, attempts: readonly Attempt[]): NodeReply {
  let reply: NodeReply;
  if (result instanceof TransportError) {
    // As in APISIX, a retry that was wanted and could not be made is 502 even after a timeout.
    const [status, message] = FAILURES[ranOut && result.kind === "timeout" ? "connection" : result.kind];
    reply = errorReply(status, message);
  } else reply = result;
  if (reply.status >= 500)
    reply.headers.set("x-apisix-upstream-status", attempts.map(({ status }) => status).join(", "));
  return reply;
}

/** Sends the request to the pool's nodes until one answers or no retry is allowed. */
export async function forward(
  pool: Pool,
  request: Forwarding & RequestFacts,
  routeTimeouts: Timeouts | undefined,
): Promise<NodeReply> {
  const { retry } = pool;
  const { body } = request;
  if (pool.nodes.length === 0) throw new GatewayError(503, "the upstream has no nodes");
  if (retry.attempts > 1 && !body.isHeld) await body.read(MAX_REPLAYED_BODY);
  const firstView = pool.health?.link.prepare(request);
  if (firstView) await firstView;

  const startedAt = Date.now();
  const hashKey = pool.hashKey(request);
  const tried: PoolNode[] = [];
  let node = pool.pick(tried, hashKey, startedAt);
  if (!node) throw new GatewayError(503, "no healthy upstream node is available");
  for (;;) {
    tried.push(node);
    const result = await attempt(pool, node, request, routeTimeouts ?? pool.timeouts);
    const isUnsent = result instanceof TransportError && result.unsent;
    const canResend = (body.isHeld && body.received <= MAX_REPLAYED_BODY) || (isUnsent && !body.isSpent);
    const wantsRetry = tried.length < retry.attempts && canResend && isRetryable(retry, request.method, result);
    node = wantsRetry && Date.now() - startedAt < retry.budget ? pool.pick(tried, hashKey, Date.now()) : undefined;
    if (!node) return finalReply(result, wantsRetry, request.attempts);
    if (!(result instanceof TransportError)) discardBody(result);
  }
}
