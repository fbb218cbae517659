import { type Ledger, unsettled } from "./account.ts";
import type { Counter, Leaky } from "./algorithms.ts";
import { SLICE_LIFE } from "./terms.ts";

/**
 * A slice holds room in the bucket, and does not drain, since it may be spent at any moment. What was spent is poured
 * in when it is reported. That is later than it happened, and the counter's `previous` bounds the error.
 */
export function bucketLedger(limit: Leaky): Ledger {
  const drained = (milliseconds: number) => (limit.rate * Math.max(0, milliseconds)) / 1000;
  const drainTime = (requests: number) => (requests * 1000) / limit.rate;
  const queued = (counter: Counter | undefined, now: number) =>
    counter ? Math.max(0, counter.level + 1 - drained(now - counter.since)) : 0;
  const doubt = (counter: Counter | undefined, now: number) => Math.min(counter?.previous ?? 0, queued(counter, now));

  function pour(counter: Counter | undefined, requests: number, error: number, now: number): Counter | undefined {
    if (requests === 0) return counter;
    const total = queued(counter, now) + requests;
    return { since: now, level: total - 1, previous: doubt(counter, now) + error, expiresAt: now + drainTime(total) };
  }

  return {
    unlent: ({ slices }) => ({ ...limit, burst: limit.burst - unsettled(slices) }),

    // A leased request does not wait for its turn, so nothing is lent while there is a queue to jump.
    doubt: ({ counter }, now) => (limit.nodelay ? doubt(counter, now) : queued(counter, now)),

    catchUp(account, now) {
      const lapsed = account.slices.filter(({ renewedAt }) => renewedAt + SLICE_LIFE <= now);
      if (lapsed.length === 0) return account;
      const unknown = unsettled(lapsed);
      return {
        counter: pour(account.counter, unknown, unknown, now),
        slices: account.slices.filter(({ renewedAt }) => renewedAt + SLICE_LIFE > now),
      };
    },

    rooms({ counter, slices }, now) {
      const free = Math.floor(limit.burst + 1 - queued(counter, now) - unsettled(slices));
      const expiresAt = now + SLICE_LIFE + drainTime(limit.burst + 1);
      return [{ period: 0, opensAt: now, closesAt: Number.POSITIVE_INFINITY, expiresAt, free }];
    },

    record(counter, before, after, now) {
      const spent = after.spent - before.spent;
      // Some may have been spent while the call that last renewed the slice was on its way.
      return pour(counter, spent, Math.min(spent, drained(now - before.renewedAt + SLICE_LIFE)), now);
    },
  };
}
