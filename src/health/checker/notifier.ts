import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { describeError, logProblem } from "../../support/log.ts";
import type { Transition } from "../contract.ts";
import type { Notice } from "./state.ts";

export const NOTIFY_TIMEOUT = 5000;
/** A notice is tried once more than this has entries, and then given up. */
const RETRY_DELAYS = [1000, 4000, 16_000];
/** What the probes leave of an invocation's 50 subrequests on the free plan. Past this, an alarm starts afresh. */
const NOTICES_PER_INVOCATION = 8;

/** Rejects when the webhook did not take the event. */
export type Deliver = (event: Transition, settings: CheckerSettings) => Promise<void>;

interface Ports {
  now(): number;
  deliver: Deliver;
  inBackground(work: Promise<void>): void;
}

/** Sends notices one at a time, so that "back" never overtakes "down". */
export class Notifier {
  readonly #ports: Ports;
  readonly #onAttemptEnd: () => void;
  readonly #finished = new WeakSet<Notice>();
  #sending = false;
  #allowance = NOTICES_PER_INVOCATION;

  constructor(ports: Ports, onAttemptEnd: () => void) {
    this.#ports = ports;
    this.#onAttemptEnd = onAttemptEnd;
  }

  renewAllowance(): void {
    this.#allowance = NOTICES_PER_INVOCATION;
  }

  /** Whether one started. */
  startDue([first]: readonly Notice[], settings: CheckerSettings): boolean {
    if (this.#sending || this.#allowance === 0 || !first || first.dueAt > this.#ports.now()) return false;
    this.#allowance--;
    this.#ports.inBackground(this.#send(first, settings));
    return true;
  }

  remaining(notices: readonly Notice[]): Notice[] {
    return notices.filter((notice) => !this.#finished.has(notice));
  }

  nextWorkAt([first]: readonly Notice[]): number | undefined {
    return first && (this.#sending ? Math.max(first.dueAt, this.#ports.now() + NOTIFY_TIMEOUT) : first.dueAt);
  }

  async #send(notice: Notice, settings: CheckerSettings): Promise<void> {
    const { now, deliver } = this.#ports;
    const retryDelay = RETRY_DELAYS[notice.attempts++];
    this.#sending = true;
    // Holds if the object restarts before the answer comes.
    notice.dueAt = now() + NOTIFY_TIMEOUT;
    const attempt = async () => deliver(notice.event, settings);
    await attempt().then(
      () => this.#finished.add(notice),
      (error: unknown) => {
        logProblem("notify_failed", { upstream: settings.name, attempt: notice.attempts, cause: describeError(error) });
        if (retryDelay === undefined) this.#finished.add(notice);
        else notice.dueAt = now() + retryDelay;
      },
    );
    this.#sending = false;
    this.#onAttemptEnd();
  }
}
