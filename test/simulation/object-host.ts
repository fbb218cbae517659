import { memoryDatabase } from "./database.ts";
import type { Platform } from "./platform.ts";

const EVICTED_AFTER = 10_000;
const ALARM_RETRY = 2000;
const FREE_PLAN_SUBREQUESTS = 50;

export const passingFault = (message: string) => Object.assign(new Error(message), { retryable: true });

/** One Durable Object as Cloudflare runs it: storage and alarm last, while the instance comes and goes. */
export class ObjectHost {
  readonly database = memoryDatabase();
  readonly usage = { calls: 0, alarms: 0, alarmWrites: 0, mostCallsInASecond: 0 };
  alarmAt: number | null = null;
  /** Until one is set again. */
  hasLostAlarm = false;
  readonly #platform: Platform;
  readonly #construct;
  readonly #lastSecond: number[] = [];
  #life;
  #alarmTimer;
  #isRinging = false;

  constructor(platform: Platform, construct) {
    this.#platform = platform;
    this.#construct = construct;
  }

  /** Counts a call, whether or not it gets through. */
  noteCall(): void {
    const { now } = this.#platform.clock;
    this.#lastSecond.push(now);
    while (this.#lastSecond[0] <= now - 1000) this.#lastSecond.shift();
    this.usage.calls++;
    this.usage.mostCallsInASecond = Math.max(this.usage.mostCallsInASecond, this.#lastSecond.length);
  }

  async invoke(method: string, args: unknown[] = []) {
    const { clock } = this.#platform;
    if (this.#life?.pending.size === 0 && clock.now - this.#life.busyAt > EVICTED_AFTER) this.restart();
    this.#life ??= this.#start();
    const life = this.#life;
    life.subrequests = 0;
    return structuredClone(await this.#track(life, life.instance[method](...structuredClone(args))));
  }

  restart(): void {
    const life = this.#life;
    this.#life = undefined;
    for (const abort of life?.pending ?? []) abort(passingFault("the object was reset"));
  }

  loseAlarm(): void {
    this.hasLostAlarm ||= this.alarmAt !== null;
    this.#schedule(null);
  }

  #track(life, work) {
    return new Promise((resolve, reject) => {
      life.pending.add(reject);
      Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => {
          life.pending.delete(reject);
          life.busyAt = this.#platform.clock.now;
        });
    });
  }

  #start() {
    const life = { pending: new Set(), busyAt: 0, subrequests: 0, instance: undefined };
    // A discarded instance's promises run on here, so everything it could touch refuses it.
    const whileAlive =
      (act) =>
      (...args) => {
        if (life.instance && this.#life !== life) throw passingFault("the object was reset");
        return act(...args);
      };
    const writeAlarm = whileAlive(async (at = null) => {
      this.usage.alarmWrites++;
      this.hasLostAlarm = false;
      this.#schedule(at);
    });
    const storage = {
      sql: { exec: whileAlive(this.database.exec) },
      transactionSync: whileAlive(this.database.transactionSync),
      getAlarm: whileAlive(async () => this.alarmAt),
      setAlarm: writeAlarm,
      deleteAlarm: writeAlarm,
    };
    const spendSubrequest = () => {
      if (++life.subrequests > FREE_PLAN_SUBREQUESTS) this.#platform.violate("an invocation made too many subrequests");
    };
    const context = { storage, waitUntil: (work) => this.#track(life, work).catch(() => {}) };
    life.instance = this.#construct(context, { whileAlive, spendSubrequest });
    return life;
  }

  #schedule(at: number | null): void {
    const { clock, random } = this.#platform;
    clock.clearTimeout(this.#alarmTimer);
    this.alarmAt = at;
    if (at === null) return;
    const lateness = this.#platform.strikes(0.1) ? random.between(0, 20_000) : 0;
    this.#alarmTimer = clock.setTimeout(() => this.#ring(), at - clock.now + lateness);
  }

  async #ring(): Promise<void> {
    if (this.#isRinging) {
      this.#alarmTimer = this.#platform.clock.setTimeout(() => this.#ring(), 10);
      return;
    }
    this.alarmAt = null;
    this.#isRinging = true;
    try {
      do {
        this.usage.alarms++;
        await this.invoke("alarm");
      } while (this.#platform.strikes(0.05));
    } catch {
      if (this.alarmAt === null) this.#schedule(this.#platform.clock.now + ALARM_RETRY);
    }
    this.#isRinging = false;
  }
}
