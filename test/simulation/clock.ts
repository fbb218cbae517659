import { setImmediate as settlePromises } from "node:timers/promises";

interface Timer {
  run: (() => unknown) | undefined;
}

/** Time in whole milliseconds, which passes only in `advance`. */
export class Clock {
  now = Date.UTC(2030, 0, 1);
  readonly #timers = new Map<number, Timer[]>();

  readonly setTimeout = (run: () => unknown, delay = 0): Timer => {
    const timer = { run };
    const at = this.now + Math.max(1, Math.ceil(delay));
    const others = this.#timers.get(at);
    if (others) others.push(timer);
    else this.#timers.set(at, [timer]);
    return timer;
  };

  readonly clearTimeout = (timer: Timer | undefined): void => {
    if (timer) timer.run = undefined;
  };

  sleep(milliseconds: number): Promise<void> {
    return new Promise((resolve) => this.setTimeout(resolve, milliseconds));
  }

  async advance(milliseconds: number): Promise<void> {
    await settlePromises();
    for (const end = this.now + milliseconds; this.now < end; ) {
      const due = this.#timers.get(++this.now);
      if (!due) continue;
      this.#timers.delete(this.now);
      for (const timer of due) timer.run?.();
      await settlePromises();
    }
  }

  /** Whether `condition` came to hold within `limit`. */
  async advanceUntil(condition: () => boolean, limit: number): Promise<boolean> {
    for (const end = this.now + limit; !condition() && this.now < end; ) await this.advance(100);
    return condition();
  }
}
