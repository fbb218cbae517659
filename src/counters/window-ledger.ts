import type { Account, Ledger } from "./account.ts";
import { type Counter, decide, type Windowed } from "./algorithms.ts";

/**
 * A slice counts as used from the moment that it is granted, and what comes back is taken off again, so no crash can
 * lose a count. Slices of the next window are granted ahead, or the whole fleet would call as a window ends.
 */
export function windowLedger(limit: Windowed): Ledger {
  const isSliding = limit.kind === "sliding";
  const ahead = ({ counter, slices }: Account) => slices.filter(({ period }) => period > (counter?.since ?? 0));
  const lentAhead = (account: Account) => ahead(account).reduce((sum, { granted }) => sum + granted, 0);
  const present = (counter: Counter | undefined, now: number) => decide(limit, counter, now, 0).counter as Counter;
  /** A sliding window weighs on the next, so it must leave room for what has been lent of that. */
  const unlent = (account: Account) => (isSliding ? { ...limit, count: limit.count - lentAhead(account) } : limit);

  return {
    unlent,
    doubt: () => 0,

    catchUp(account, now) {
      const [next] = ahead(account);
      if (!next || next.period > now) return account;
      const previous = isSliding ? (account.counter?.level ?? 0) : 0;
      const counter = { since: next.period, level: lentAhead(account), previous, expiresAt: next.expiresAt };
      return { ...account, counter };
    },

    rooms(account, now) {
      const { remaining: free, wait, counter } = decide(unlent(account), account.counter, now, 0);
      const { since, expiresAt } = counter as Counter;
      const closesAt = isSliding ? since + limit.window : now + wait;
      const lasts = isSliding ? 2 * limit.window : limit.window;
      const nextExpiresAt = ahead(account)[0]?.expiresAt ?? closesAt + lasts;
      return [
        { period: since, opensAt: since, closesAt, expiresAt, free },
        {
          period: closesAt,
          opensAt: closesAt,
          closesAt: Math.min(closesAt + limit.window, nextExpiresAt),
          expiresAt: nextExpiresAt,
          free: isSliding ? free : limit.count - lentAhead(account),
        },
      ];
    },

    record(stored, before, after, now) {
      const counter = present(stored, now);
      const added = after.granted - before.granted;
      if (after.period === counter.since) return { ...counter, level: counter.level + added };
      const isPrevious = isSliding && after.period === counter.since - limit.window;
      return isPrevious ? { ...counter, previous: counter.previous + added } : counter;
    },
  };
}
