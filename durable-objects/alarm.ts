import { describeError, logProblem } from "../src/support/log.ts";

/** Doubles with each throw in a row, so that a lasting fault does not bill an alarm a second. */
const RETRY_AFTER_THROW = 1000;
const LONGEST_RETRY = 30_000;
/** An alarm this far overdue is taken for lost. */
const OVERDUE = 2000;

type NextWorkAt = () => number | undefined;

/** Keeps an object's alarm set exactly while it has work. Setting one is billed, so an equal one is left alone. */
export class Alarm {
  readonly #storage: Pick<DurableObjectStorage, "getAlarm" | "setAlarm" | "deleteAlarm">;
  #ringing = false;
  #throws = 0;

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
      this.#throws = 0;
    } catch (error) {
      logProblem("alarm_failed", { cause: describeError(error) });
      wanted = Date.now() + Math.min(RETRY_AFTER_THROW * 2 ** this.#throws++, LONGEST_RETRY);
    }
    this.#ringing = false;
    if (wanted !== undefined) await this.#storage.setAlarm(Math.max(Math.ceil(wanted), Date.now()));
  }
}
