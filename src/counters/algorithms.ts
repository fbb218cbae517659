import type { Decision, Limit } from "../plugin-api/index.ts";

/** The limiters' decisions. Times are in milliseconds. Two releases meet during a deployment, so fields are only added. */

/** What is stored for one key. */
export interface Counter {
  /** When the window opened, or when the bucket was last filled. */
  since: number;
  /** Requests in this window, or the bucket's excess. */
  level: number;
  /** Requests in the window before a sliding one, or the part of the excess that late reports may have added. */
  previous: number;
  /** From then on the counter is as good as none. */
  expiresAt: number;
}

export interface Outcome extends Decision {
  /** With the request counted. A refusal changes nothing. */
  counter?: Counter;
}

export type Windowed = Extract<Limit, { count: number }>;
export type Leaky = Exclude<Limit, Windowed>;

const refuse = (wait: number): Outcome => ({ allowed: false, remaining: 0, wait });

function fixedWindow({ count, window }: Windowed, live: Counter | undefined, now: number, cost: number): Outcome {
  const counter = live ?? { since: now, level: 0, previous: 0, expiresAt: now + window };
  const wait = counter.expiresAt - now;
  if (cost > 0 && counter.level >= count) return refuse(wait);
  const level = counter.level + cost;
  return { allowed: true, remaining: Math.max(0, count - level), wait, counter: { ...counter, level } };
}

function slidingWindow({ count, window }: Windowed, live: Counter | undefined, now: number, cost: number): Outcome {
  // An object that restarts on a machine with a slower clock must not reopen an earlier window.
  const since = Math.max(now - (now % window), live?.since ?? 0);
  const [level, previous] = live?.since === since ? [live.level, live.previous] : [0, live?.level ?? 0];
  const left = since + window - Math.max(now, since);
  const carried = Math.min(previous, count);
  const estimate = level + (carried * left) / window;
  if (cost > 0 && estimate >= count) return refuse(level >= count ? left : left - ((count - level) * window) / carried);
  return {
    allowed: true,
    remaining: Math.max(0, Math.floor(count - estimate - cost)),
    wait: left,
    counter: { since, level: level + cost, previous, expiresAt: since + 2 * window },
  };
}

function leakyBucket(rate: number, burst: number, live: Counter | undefined, now: number, cost: number): Outcome {
  const drainTime = (requests: number) => (requests * 1000) / rate;
  const level = live ? Math.max(0, live.level - (rate * Math.max(0, now - live.since)) / 1000 + cost) : 0;
  if (cost > 0 && level > burst) return refuse(drainTime(level - burst));
  const counter = {
    since: now,
    level,
    previous: Math.min(live?.previous ?? 0, level),
    expiresAt: now + drainTime(level + 1),
  };
  return { allowed: true, remaining: Math.max(0, Math.floor(burst - level)), wait: drainTime(level), counter };
}

/** A `cost` of 0 describes a request that has been counted already, and never refuses. */
export function decide(limit: Limit, stored: Counter | undefined, now: number, cost: 0 | 1 = 1): Outcome {
  const live = stored && stored.expiresAt > now ? stored : undefined;
  if (limit.kind === "leaky") return leakyBucket(limit.rate, limit.burst, live, now, cost);
  return (limit.kind === "fixed" ? fixedWindow : slidingWindow)(limit, live, now, cost);
}

/** About how long a busy key's counter lives. */
export const periodOf = (limit: Limit): number =>
  limit.kind === "leaky" ? ((limit.burst + 1) * 1000) / limit.rate : limit.window;
