import { describeError, logProblem } from "../src/support/log.ts";

const RETRY_AFTER_THROW = 1000;
/** An alarm this far overdue is taken for lost. */
const OVERDUE = 2000;

type NextWorkAt = () => number | undefined;

/** Keeps an object's alarm set exactly while it has work. Setting one is billed, so an equal one is left alone. */
export class Alarm {
  readonly #storage: Pick<DurableObjectStorage, "getAlarm" | "setAlarm" | "deleteAlarm">;
  #ringing = false;

  constructor(storage: Pick<DurableObjectStorage, "getAlarm" | "setAlarm" | "deleteAlarm">) {
    this.#storage = storage;
  }

  /** Asks storage each time, so that any call restores an alarm that was lost. */
  async keep(nextWorkAt: NextWorkAt): Promise<void> {
    const current = await this.#storage.getAlarm();
    if (this.#ringing) return;
    const wanted = nextWorkAt();
    if (wanted === undefined) {
      if (current !== null) await this.#storage.deleteAlarm();
      return;
    }
    const now = Date.now();
    const at = Math.max(Math.ceil(wanted), now);
    if (current === null || current > at || current < now - OVERDUE) await this.#storage.setAlarm(at);
  }

  /** Runs the alarm's work and always arms again: the platform gives up on a handler that keeps throwing. */
  async ring(work: () => Promise<void> | void, nextWorkAt: NextWorkAt): Promise<void> {
    let wanted: number | undefined;
    this.#ringing = true;
    try {
      await work();
      wanted = nextWorkAt();
    } catch (error) {
      logProblem("alarm_failed", { cause: describeError(error) });
      wanted = Date.now() + RETRY_AFTER_THROW;
    }
    this.#ringing = false;
    if (wanted !== undefined) await this.#storage.setAlarm(Math.max(Math.ceil(wanted), Date.now()));
  }
}
