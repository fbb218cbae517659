import type { Bindings } from "../env.ts";
import { logProblem } from "../support/log.ts";

const MiB = 1024 * 1024;
const DEFAULT_MEGABYTES = 48;
/** Only a request that holds no more than this may use the last part of the budget. */
const SMALL_CLAIM = 128 * 1024;
const PART_FOR_LARGE_CLAIMS = 15 / 16;
/** Work that can be left undone takes memory only while no more than this is in use. */
const PART_FOR_OPTIONAL_WORK = 1 / 4;

export const RENEWAL_INTERVAL = 1000;
/** The runtime can drop a request without telling it. Its claim then goes unrenewed, and lapses. */
const CLAIM_LIFETIME = 4 * RENEWAL_INTERVAL;

/** What one request holds. It is plain data, so a dropped request leaves nothing else behind. */
export interface Claim {
  bytes: number;
  renewedAt: number;
}

/** The bytes that an isolate's requests may hold together. */
export class MemoryBudget {
  readonly #limit: number;
  readonly #claims = new Set<Claim>();
  #used = 0;
  #sweptAt = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** The largest that `claim`, or a new one, can be now. */
  mostFor(claim: Claim | undefined, now: number): number {
    if (now - this.#sweptAt >= RENEWAL_INTERVAL) this.#sweep(now);
    const others = this.#used - (claim && this.#claims.has(claim) ? claim.bytes : 0);
    return Math.max(this.#limit * PART_FOR_LARGE_CLAIMS - others, Math.min(this.#limit - others, SMALL_CLAIM));
  }

  canSpare(bytes: number, now: number): boolean {
    if (now - this.#sweptAt >= RENEWAL_INTERVAL) this.#sweep(now);
    return this.#used + bytes <= this.#limit * PART_FOR_OPTIONAL_WORK;
  }

  /** Records memory that is held, whether or not there is room. A claim that had lapsed counts again. */
  renew(claim: Claim, bytes: number, now: number): void {
    this.#used += bytes - (this.#claims.has(claim) ? claim.bytes : 0);
    this.#claims.add(claim);
    claim.bytes = bytes;
    claim.renewedAt = now;
  }

  drop(claim: Claim): void {
    if (this.#claims.delete(claim)) this.#used -= claim.bytes;
  }

  #sweep(now: number): void {
    this.#sweptAt = now;
    for (const claim of this.#claims) if (now - claim.renewedAt > CLAIM_LIFETIME) this.drop(claim);
  }
}

function megabytesOf({ BODY_MEMORY_MB: setting }: Bindings): number {
  if (setting === undefined || setting === "") return DEFAULT_MEGABYTES;
  const megabytes = Number(setting);
  if (megabytes > 0 && Number.isFinite(megabytes)) return megabytes;
  logProblem("setting_ignored", { cause: `BODY_MEMORY_MB is not a positive number, so ${DEFAULT_MEGABYTES} applies` });
  return DEFAULT_MEGABYTES;
}

let shared: MemoryBudget | undefined;

/** One for the isolate, however many gateways run in it. */
export function isolateBudget(env: Bindings): MemoryBudget {
  shared ??= new MemoryBudget(megabytesOf(env) * MiB);
  return shared;
}
