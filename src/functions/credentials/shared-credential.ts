import { BoundedMap, remember } from "../../support/bounded-map.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { waitWhile, withDeadline } from "../../support/waiting.ts";
import { TransportError } from "../../transport/contract.ts";
import type { ClientRequest } from "../contract.ts";

const LONGEST_EARLY_RENEWAL = 300_000;
/** A credential is given up this long before its end, so that it does not expire on its way. */
const LONGEST_MARGIN = 10_000;
/** After a failure the issuer is left alone this long, however many requests come. */
const FAILURE_PAUSE = 2000;
/** Everyone depends on one fetch, so it outlasts a caller with a short timeout, and a long one does not prolong it. */
const FETCH_TIME = { least: 3000, most: 10_000 };

export interface Grant<Value> {
  value: Value;
  expiresAt: number;
}

export interface Issuer<Value> {
  /** What it issues, for the log. */
  description: string;
  fetch(timeout: number): Promise<Grant<Value>>;
}

/** A short-lived credential that an isolate's requests share. One request at a time fetches it, in the background. */
export class SharedCredential<Value> {
  readonly #issuer: Issuer<Value>;
  #held: (Grant<Value> & { renewAt: number }) | undefined;
  /** The cloud has refused it, so requests wait for the next fetch. If that fails, this is still the best there is. */
  #isInDoubt = false;
  #trustedUntil = 0;
  #fetchingUntil = 0;
  #pausedUntil = 0;
  #lastFailure: string | undefined;

  constructor(issuer: Issuer<Value>) {
    this.#issuer = issuer;
  }

  /** Waits up to `timeout`, and only when there is no valid credential. The failure says that nothing was sent. */
  async get(timeout: number, request: Pick<ClientRequest, "waitUntil">): Promise<Value> {
    const now = Date.now();
    const isDue = this.#isInDoubt || now >= (this.#held?.renewAt ?? 0);
    if (isDue && now >= this.#fetchingUntil && now >= this.#pausedUntil) {
      const renewal = this.#renew(Math.min(Math.max(timeout, FETCH_TIME.least), FETCH_TIME.most));
      request.waitUntil?.(renewal);
    }
    const isLacking = () => this.#isInDoubt || this.#valid() === undefined;
    await waitWhile(() => isLacking() && Date.now() < Math.min(this.#fetchingUntil, now + timeout));

    const value = this.#valid();
    if (value !== undefined) return value;
    const cause = this.#lastFailure ?? "the token endpoint has not answered yet";
    throw new TransportError("credentials", `no ${this.#issuer.description}: ${cause}`, true);
  }

  /** A slow call may report an older value, which leaves a newer alone. A client can cause refusals, so they are paced. */
  doubt(refused: Value): void {
    const now = Date.now();
    if (this.#held?.value !== refused || now < this.#trustedUntil || this.#lastFailure !== undefined) return;
    this.#isInDoubt = true;
    this.#trustedUntil = now + FAILURE_PAUSE;
  }

  #valid(): Value | undefined {
    return this.#held && Date.now() < this.#held.expiresAt ? this.#held.value : undefined;
  }

  async #renew(timeout: number): Promise<void> {
    // The runtime may drop the request that fetches, and then another takes over at this time.
    this.#fetchingUntil = Date.now() + timeout + FAILURE_PAUSE;
    try {
      this.#hold(await withDeadline(this.#issuer.fetch(timeout), timeout));
      this.#lastFailure = undefined;
    } catch (error) {
      this.#lastFailure = describeError(error);
      this.#pausedUntil = Date.now() + FAILURE_PAUSE;
      // It is tried again, in the background from here on, until it succeeds.
      if (this.#held) this.#held.renewAt = 0;
      logProblem("token_request_failed", { for: this.#issuer.description, cause: this.#lastFailure });
    }
    this.#isInDoubt = false;
    this.#fetchingUntil = 0;
  }

  #hold({ value, expiresAt }: Grant<Value>): void {
    const lifetime = expiresAt - Date.now();
    if (!(lifetime > 0)) throw new Error("what the token endpoint gave has already expired");
    this.#held = {
      value,
      renewAt: expiresAt - Math.min(LONGEST_EARLY_RENEWAL, lifetime / 2),
      expiresAt: expiresAt - Math.min(LONGEST_MARGIN, lifetime / 20),
    };
  }
}

const shared = new BoundedMap<string, SharedCredential<unknown>>(1024);

/**
 * Routes, nodes and probes with the same `settings` share a credential, and it outlives edits to them.
 * The settings must hold all that the issuer is sent, or a wrong secret would get what a right one fetched.
 */
export function sharedCredential<Value>(settings: unknown, issuer: Issuer<Value>): SharedCredential<Value> {
  const key = JSON.stringify([issuer.description, settings]);
  return remember(shared, key, () => new SharedCredential<unknown>(issuer)) as SharedCredential<Value>;
}
