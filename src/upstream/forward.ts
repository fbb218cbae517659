import { GatewayError } from "../http/gateway-error.ts";
import { discardBody, errorReply, type NodeReply } from "../http/reply.ts";
import type { RequestFacts } from "../routing/variables.ts";
import { type Timeouts, TransportError } from "../transport/contract.ts";
import { admit, type Search } from "./admission.ts";
import { type Attempt, attempt, type Ending, FAILURES, type Forwarding } from "./attempt.ts";
import { canHedge, hedged } from "./hedge.ts";
import type { Pool, PoolNode } from "./pool.ts";
import { isRetryable, MOST_ATTEMPTS } from "./retry.ts";

/** A body up to this size is held so that it can be sent again. */
const MAX_REPLAYED_BODY = 1024 * 1024;
/** How long an attempt is taken to last at most, when neither the route nor the upstream has a timeout. */
const USUAL_TIMEOUT = 60_000;

function finalReply(result: NodeReply | TransportError, ranOut: boolean, attempts: readonly Attempt[]): NodeReply {
  let reply: NodeReply;
  if (result instanceof TransportError) {
    // As in APISIX, a retry that was wanted and could not be made is 502 even after a timeout.
    const [status, message] = FAILURES[ranOut && result.kind === "timeout" ? "connection" : result.kind];
    reply = errorReply(status, message);
  } else {
    reply = result;
    reply.isFromUpstream = true;
  }
  if (reply.status >= 500)
    reply.headers.set("x-apisix-upstream-status", attempts.map(({ status }) => status).join(", "));
  return reply;
}

const canResend = ({ body }: Forwarding, result: Ending["result"]): boolean =>
  (body.isHeld && body.received <= MAX_REPLAYED_BODY) ||
  (result instanceof TransportError && result.unsent && !body.isSpent);

/** Such an attempt put no load on any node, so the one that takes its place adds none. */
const wasRefused = (result: Ending["result"]): boolean =>
  result instanceof TransportError && result.unsent && result.kind !== "timeout";

/** Sends the request to the pool's nodes until one answers or no retry is allowed. */
export async function forward(
  pool: Pool,
  request: Forwarding & RequestFacts,
  routeTimeouts: Timeouts | undefined,
): Promise<NodeReply> {
  const { retry, retryBudget: budget } = pool;
  const { body } = request;
  if (pool.nodes.length === 0) throw new GatewayError(503, "the upstream has no nodes");
  // `fetch` sends no body with GET or HEAD, and only reading a chunked one shows that it is empty.
  if (!body.isHeld && (retry.attempts > 1 || pool.hedging || request.method === "GET" || request.method === "HEAD"))
    await body.holdIfRoom(MAX_REPLAYED_BODY);
  const firstView = pool.health?.link.prepare(request);
  if (firstView) await firstView;

  const startedAt = Date.now();
  const timeouts = routeTimeouts ?? pool.timeouts;
  const hashKey = pool.hashKey(request);
  const tried: PoolNode[] = [];
  let node = pool.pick(tried, hashKey, startedAt, request);
  if (!node) throw new GatewayError(503, "no healthy upstream node is available");

  const search: Search = {
    tried,
    pick: (isWanted) => pool.pick(tried, hashKey, Date.now(), request, isWanted),
    timeout: timeouts ? timeouts.connect + timeouts.read : USUAL_TIMEOUT,
  };
  const send = (to: PoolNode, signal?: AbortSignal, isHedge?: boolean) =>
    attempt(pool, to, request, timeouts, signal, isHedge);
  const hedging = pool.hedging && canHedge(request) && body.received <= MAX_REPLAYED_BODY ? pool.hedging : undefined;
  const claim = budget.open(request, startedAt);
  let ending: Ending | undefined;
  try {
    for (let retries = 0; ; retries++) {
      tried.push(node);
      const mayHedge = hedging !== undefined && tried.length < MOST_ATTEMPTS;
      ending = await (mayHedge ? hedged(hedging, node, request, search, send) : send(node));
      const { result }: Ending = ending;
      if (ending.isFailure) budget.doubt(claim, ending.node.id, Date.now());
      const hasAttempts = retries + 1 < retry.attempts && tried.length < MOST_ATTEMPTS;
      if (!hasAttempts || !isRetryable(retry, request.method, result) || !canResend(request, result))
        return finalReply(result, false, request.attempts);

      const isTooLate = () => Date.now() - startedAt >= retry.timeLimit;
      const next = isTooLate() ? undefined : search.pick();
      if (!next) return finalReply(result, true, request.attempts);
      node = wasRefused(result)
        ? next
        : await admit(budget, claim, next, search, () => isTooLate() || request.signal.aborted);
      if (!node) return finalReply(result, false, request.attempts);
      if (!(result instanceof TransportError)) discardBody(result);
    }
  } finally {
    if (ending && !ending.isFailure) budget.succeed(claim, ending.node.id, Date.now());
    else budget.fail(claim, Date.now());
  }
}
