import { sleep } from "../support/waiting.ts";
import type { Budget, Claim } from "./budget.ts";
import type { PoolNode } from "./pool.ts";

const FIRST_PAUSE = 2;
const LONGEST_PAUSE = 50;

/** One request's way through a pool. */
export interface Search {
  /** The next node that has not been tried, from among those wanted. */
  pick(isWanted?: (node: PoolNode) => boolean): PoolNode | undefined;
  readonly tried: PoolNode[];
  /** Milliseconds that one attempt can take. */
  readonly timeout: number;
}

/**
 * The node for a retry or a hedge: `next` if the budget allows, or else one that is known to help. Undefined when there
 * is none. It polls while it waits, since a promise of another request's is dropped when that request ends.
 */
export async function admit(
  budget: Budget,
  claim: Claim,
  next: PoolNode,
  { pick, timeout }: Pick<Search, "pick" | "timeout">,
  isTooLate: () => boolean,
): Promise<PoolNode | undefined> {
  for (let pause = FIRST_PAUSE; ; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
    const now = Date.now();
    if (budget.grant(claim, next.id, timeout, now)) return next;
    const helpers = budget.helpersFor(claim, now);
    const helper = helpers && pick(({ id }) => helpers.has(id));
    if (helper && budget.grant(claim, helper.id, timeout, now)) return helper;
    if (!budget.isWorthWaiting(claim, now)) return undefined;
    await sleep(pause);
    if (isTooLate()) return undefined;
  }
}
