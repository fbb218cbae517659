import { describeError, logProblem } from "../../support/log.ts";
import { sleep } from "../../support/waiting.ts";
import type { Transition } from "../contract.ts";
import type { Bulletin } from "../journal.ts";

/** What happens within this long of a bulletin shares the next one. */
const PAUSE = 500;
/** A node with a few errors begins to fail again and again, so that is told no more often than this. */
const DOUBT_INTERVAL = 30_000;
const TRANSITIONS_KEPT = 20;

/** A change that an operator would want to see at once: a node goes out or in, is overridden, or begins to fail. */
export type Happening = Transition | "override" | "doubt";

interface Ports {
  now(): number;
  send(bulletin: Bulletin): Promise<void>;
  inBackground(work: Promise<void>): void;
}

/** Tells the store's journal of changes. Nothing waits for it, and what cannot be delivered is dropped. */
export class Herald {
  readonly #ports: Ports;
  #waiting: Bulletin | undefined;
  #isSending = false;
  #sentAt = Number.NEGATIVE_INFINITY;

  constructor(ports: Ports) {
    this.#ports = ports;
  }

  tell(name: string, happening: Happening): void {
    if (happening === "doubt" && this.#ports.now() - this.#sentAt < DOUBT_INTERVAL) return;
    this.#waiting ??= { name, transitions: [] };
    const { transitions } = this.#waiting;
    if (typeof happening === "object" && transitions.push(happening) > TRANSITIONS_KEPT) transitions.shift();
    if (!this.#isSending) this.#ports.inBackground(this.#sendAll());
  }

  async #sendAll(): Promise<void> {
    const { now, send } = this.#ports;
    this.#isSending = true;
    while (this.#waiting) {
      const wait = this.#sentAt + PAUSE - now();
      // Even with no pause, the rest of the event that caused this comes first.
      await (wait > 0 ? sleep(wait) : undefined);
      const bulletin = this.#waiting;
      this.#waiting = undefined;
      this.#sentAt = now();
      await send(bulletin).catch((error: unknown) =>
        logProblem("health_journal_failed", { upstream: bulletin.name, cause: describeError(error) }),
      );
    }
    this.#isSending = false;
  }
}
