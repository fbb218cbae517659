import { discardBody } from "../http/reply.ts";
import { TransportError } from "../transport/contract.ts";
import { admit, type Search } from "./admission.ts";
import { type Ending, type Forwarding, OVERTAKEN } from "./attempt.ts";
import type { Hedging, PoolNode } from "./pool.ts";
import { isIdempotent } from "./retry.ts";

type Send = (node: PoolNode, signal: AbortSignal, isHedge: boolean) => Promise<Ending>;

/** An attempt that can be cancelled by itself, and is when the client leaves. */
function enter(send: Send, node: PoolNode, client: AbortSignal, isHedge = false) {
  const control = new AbortController();
  if (client.aborted) control.abort();
  else client.addEventListener("abort", () => control.abort());
  return { ending: send(node, control.signal, isHedge), control };
}

type Entrant = ReturnType<typeof enter>;

function cancel({ ending, control }: Entrant): void {
  control.abort(OVERTAKEN);
  ending.then(
    ({ result }) => result instanceof TransportError || discardBody(result),
    () => {},
  );
}

/** Whether the attempt is still unanswered after `delay`. */
function isSlow({ ending }: Entrant, delay: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(true), delay);
    const onEnd = () => {
      clearTimeout(timer);
      resolve(false);
    };
    ending.then(onEnd, onEnd);
  });
}

/** The first good reply. When both attempts fail, a node's own reply is preferred to none. */
async function race(original: Entrant, hedge: Entrant): Promise<Ending> {
  const ended = (entrant: Entrant) => entrant.ending.then(() => entrant);
  // The hedge is an extra: that it could not be made, for want of subrequests say, must not fail the request.
  const ends = [ended(original), ended(hedge).catch(() => ended(original))];
  const first = await Promise.race(ends).catch((error: unknown) => {
    cancel(hedge);
    throw error;
  });
  const second = first === original ? hedge : original;
  const early = await first.ending;
  const late = early.isFailure ? await second.ending.catch(() => undefined) : undefined;
  const isLateBetter = late && (!(late.result instanceof TransportError) || early.result instanceof TransportError);
  cancel(isLateBetter ? first : second);
  return isLateBetter ? late : early;
}

export const canHedge = ({ method, webSocket, body }: Forwarding): boolean =>
  isIdempotent(method) && !webSocket && body.isHeld;

/** Makes an attempt at `node`, and if that is slow, races it against one at another node. */
export async function hedged(
  { delay, budget }: Hedging,
  node: PoolNode,
  request: Forwarding,
  search: Search,
  send: Send,
): Promise<Ending> {
  const claim = budget.open(request, Date.now());
  const original = enter(send, node, request.signal);
  let servedWellBy: PoolNode | undefined;
  try {
    if (!(await isSlow(original, delay))) {
      servedWellBy = node;
      return await original.ending;
    }
    budget.doubt(claim, node.id, Date.now());
    // Slowness is no reason to wake a node of weight 0.
    const pick: Search["pick"] = (isWanted) =>
      search.pick((other) => other !== node && (node.isSpare || !other.isSpare) && (isWanted?.(other) ?? true));
    let hasEnded = false;
    const ended = original.ending.then(() => undefined).finally(() => (hasEnded = true));
    const next = pick();
    const rival = await Promise.race([ended, next && admit(budget, claim, next, { ...search, pick }, () => hasEnded)]);
    if (!rival) return await original.ending;

    search.tried.push(rival);
    const winner = await race(original, enter(send, rival, request.signal, true));
    if (winner.node === rival && !winner.isFailure) servedWellBy = rival;
    else budget.doubt(claim, rival.id, Date.now());
    // Logs and plugins take the last attempt for the one that answered.
    const { attempts } = request;
    attempts.push(...attempts.splice(attempts.indexOf(winner.record), 1));
    return winner;
  } finally {
    if (servedWellBy) budget.succeed(claim, servedWellBy.id, Date.now());
    else budget.fail(claim, Date.now());
  }
}
