import { GatewayError } from "../http/gateway-error.ts";
import { discardBody, errorReply, type NodeReply } from "../http/reply.ts";
import type { RequestFacts } from "../routing/variables.ts";
import { type Timeouts, TransportError } from "../transport/contract.ts";
import { type Attempt, attempt, FAILURES, type Forwarding } from "./attempt.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { isRetryable } from "./retry.ts";

/** A body up to this size is held so that it can be sent again. */
const MAX_REPLAYED_BODY = 1024 * 1024;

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
  // `fetch` sends no body with GET or HEAD, and only reading a chunked one shows that it is empty.
  if (!body.isHeld && (retry.attempts > 1 || request.method === "GET" || request.method === "HEAD"))
    await body.read(MAX_REPLAYED_BODY);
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
