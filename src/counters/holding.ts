import { nanoid } from "nanoid";
import type { Decision } from "../plugin-api/index.ts";
import type { Grant, LeaseRequest } from "./terms.ts";

const RENEW_AFTER = 5000;
/** A slice is renewed when this much of it, or of its time, is left. */
const RESERVE = 0.2;

interface Held extends Pick<Grant, "granted" | "quota"> {
  spent: number;
  /** What had been spent when it could first be spent on these terms. */
  spentBefore: number;
  mayOpenAt: number;
  from: number;
  until: number;
  windowEndsAt: number;
}

/** Little is left, and at the pace so far it will not last its time. */
function isRunningOut({ granted, spent, spentBefore, from, until }: Held, now: number): boolean {
  const left = granted - spent;
  return left <= (granted - spentBefore) * RESERVE && left * (now - from) <= (spent - spentBefore) * (until - now);
}

/** The slices of one key that an isolate holds, from its first request for one until it gives them back. */
export class Holding {
  readonly #holder = nanoid(12);
  readonly #slices = new Map<number, Held>();
  #renewAt = 0;

  get unspent(): number {
    return [...this.#slices.values()].reduce((sum, { granted, spent }) => sum + Math.max(0, granted - spent), 0);
  }

  /** Undefined when there is nothing to spend. */
  spend(now: number): Decision | undefined {
    for (const slice of this.#slices.values()) {
      if (now < slice.from || now >= slice.until || slice.spent >= slice.granted) continue;
      slice.spent++;
      if (isRunningOut(slice, now)) this.#renewAt = 0;
      const remaining = Math.max(0, slice.quota - slice.spent);
      return { allowed: true, remaining, wait: Math.max(0, slice.windowEndsAt - now) };
    }
    if (!this.isBetweenWindows(now)) this.#renewAt = 0;
    return undefined;
  }

  isDue(now: number): boolean {
    return now >= this.#renewAt;
  }

  /** The next window may have opened or not, and in a moment its slice can be spent. */
  isBetweenWindows(now: number): boolean {
    return [...this.#slices.values()].some(
      ({ mayOpenAt, from, granted }) => granted > 0 && mayOpenAt <= now && now < from,
    );
  }

  report(now: number): Pick<LeaseRequest, "holder" | "spent" | "ended"> {
    const slices = [...this.#slices];
    return {
      holder: this.#holder,
      spent: slices.map(([period, { spent }]) => [period, spent]),
      ended: slices.flatMap(([period, { windowEndsAt }]) => (period > 0 && windowEndsAt <= now ? [period] : [])),
    };
  }

  /** The object answered between `askedAt` and `now`, so a slice is only spent when it is valid by either reckoning. */
  accept(grants: readonly Grant[], { ended }: Pick<LeaseRequest, "ended">, askedAt: number, now: number): void {
    for (const period of ended) this.#slices.delete(period);
    for (const { period, granted, quota, startsIn, endsIn, windowEndsIn } of grants) {
      const spent = this.#slices.get(period)?.spent ?? 0;
      this.#slices.set(period, {
        granted,
        quota,
        spent,
        spentBefore: spent,
        mayOpenAt: askedAt + startsIn,
        from: now + startsIn,
        until: askedAt + endsIn,
        windowEndsAt: now + windowEndsIn,
      });
    }
    const covered = Math.max(0, ...grants.map(({ endsIn }) => endsIn));
    this.#renewAt = this.unspent === 0 ? 0 : askedAt + Math.min(RENEW_AFTER, covered * (1 - RESERVE));
  }
}
