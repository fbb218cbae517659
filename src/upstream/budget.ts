import type { Upstream } from "../config/schemas/upstream.ts";
import { type Asker, QUIET, Suspects } from "./suspects.ts";

/** The balance is kept in hundredths of an attempt, so that a whole `percent` adds up exactly. */
const ATTEMPT = 100;
/** This many failed requests in a row are an outage. */
const OUTAGE = 10;
/** The longest that a request waits to see how others' first attempts end, in milliseconds. */
const FIRST_ATTEMPT_PATIENCE = 1000;

/** One request's dealings with a budget. */
export interface Claim {
  readonly asker: Asker;
  /** The further attempts that it has made. */
  attempts: number;
  /** The cost of all that it may make has been set aside. */
  isCovered: boolean;
  /** While it waits: the last of the claims that it waits for, and how many requests had been helped by then. */
  waiting: { upTo: number; helped: number } | undefined;
}

/**
 * Bounds the further attempts, retries or hedges, that do not help. Every request adds to a balance, and a request
 * that ends badly in spite of further attempts pays for them. Attempts that help cost nothing, and nor may a low
 * balance stand in their way:
 *
 * - A node that helped last time takes further attempts without cover, however many are under way.
 * - A request unlike those that spent the balance may overdraw it, by the cost of one request.
 * - A request without cover waits for those under way, which may give the balance back or show a node that helps.
 */
export class Budget {
  readonly #income: number;
  readonly #ceiling: number;
  readonly #cover: number;
  /** The balance that a suspect needs, and the one that any other request does. */
  readonly #enough: number;
  readonly #overdrawn: number;
  readonly #suspects = new Suspects();
  readonly #helpers = new Set<string>();
  /** The claims whose end is worth waiting for, oldest first. They expire, since the runtime can drop a request. */
  readonly #underWay = new Map<Claim, { place: number; expiresAt: number }>();
  #balance: number;
  #places = 0;
  #helped = 0;
  #failuresInARow = 0;
  #failedAt: number | undefined;

  /** `mostAttempts` is how many further attempts one request can make. */
  constructor({ percent = 20, burst = 10 }: Upstream["retry_budget"] = {}, mostAttempts: number) {
    this.#income = percent;
    this.#ceiling = burst * ATTEMPT;
    this.#cover = mostAttempts * ATTEMPT;
    this.#enough = Math.min(this.#cover, Math.max(this.#ceiling, ATTEMPT));
    this.#overdrawn = this.#enough - this.#cover;
    this.#balance = this.#ceiling;
  }

  open(asker: Asker, now: number): Claim {
    const claim = { asker, attempts: 0, isCovered: false, waiting: undefined };
    this.#add(this.#income);
    if (this.#failedAt !== undefined && now - this.#failedAt >= QUIET) this.#endOutage();
    if (this.#balance < this.#enough) this.#expect(claim, now + FIRST_ATTEMPT_PATIENCE);
    return claim;
  }

  /** The node let this request down, so it is not known to help. A suspect's failure says nothing of the node. */
  doubt(claim: Claim, nodeId: string, now: number): void {
    if (this.#helpers.has(nodeId) && !this.#suspects.has(claim.asker, now)) this.#helpers.delete(nodeId);
  }

  /** The nodes that this request may try without cover. */
  helpersFor(claim: Claim, now: number): ReadonlySet<string> | undefined {
    return this.#helpers.size === 0 || this.#suspects.has(claim.asker, now) ? undefined : this.#helpers;
  }

  /** Counts one further attempt at the node, if it may be made. It can take up to `timeout`. */
  grant(claim: Claim, nodeId: string, timeout: number, now: number): boolean {
    if (!claim.isCovered && !this.helpersFor(claim, now)?.has(nodeId)) {
      if (this.#balance < (this.#suspects.has(claim.asker, now) ? this.#enough : this.#overdrawn)) return false;
      this.#balance -= this.#cover;
      claim.isCovered = true;
    }
    claim.attempts++;
    claim.waiting = undefined;
    this.#expect(claim, now + timeout);
    return true;
  }

  /** For a claim that was not granted: whether requests that were under way by then have yet to end. */
  isWorthWaiting(claim: Claim, now: number): boolean {
    this.#underWay.delete(claim);
    const othersWereHelped = claim.waiting?.helped !== this.#helped && !this.#suspects.has(claim.asker, now);
    if (!claim.waiting || othersWereHelped) claim.waiting = { upTo: this.#places, helped: this.#helped };
    for (const [other, { place, expiresAt }] of this.#underWay) {
      if (now < expiresAt) return place <= claim.waiting.upTo;
      this.#underWay.delete(other);
    }
    return false;
  }

  /** The request ended well, at this node. */
  succeed(claim: Claim, nodeId: string, now: number): void {
    this.#settle(claim, 0);
    this.#suspects.clear(claim.asker, now);
    if (this.#failuresInARow >= OUTAGE) this.#endOutage();
    this.#failuresInARow = 0;
    if (claim.attempts === 0) return;
    this.#helpers.add(nodeId);
    this.#helped++;
  }

  /** The request ended badly, or its client left. */
  fail(claim: Claim, now: number): void {
    this.#settle(claim, claim.attempts * ATTEMPT);
    if (claim.attempts === 0 && !claim.waiting) return;
    this.#suspects.add(claim.asker, now);
    this.#failuresInARow++;
    this.#failedAt = now;
  }

  #settle(claim: Claim, cost: number): void {
    if (this.#underWay.size > 0) this.#underWay.delete(claim);
    this.#add((claim.isCovered ? this.#cover : 0) - cost);
  }

  #add(amount: number): void {
    this.#balance = Math.max(this.#overdrawn - this.#cover, Math.min(this.#balance + amount, this.#ceiling));
  }

  /** Restores the overdraft, so that requests to a node that stays dead need not wait for the balance to grow. */
  #endOutage(): void {
    this.#failedAt = undefined;
    this.#balance = Math.max(this.#balance, this.#overdrawn);
  }

  #expect(claim: Claim, expiresAt: number): void {
    this.#underWay.set(claim, { place: this.#underWay.get(claim)?.place ?? ++this.#places, expiresAt });
  }
}
