import { DurableObject } from "cloudflare:workers";
import type { CheckerSettings } from "../src/config/owned-upstreams.ts";
import type { Env } from "../src/env.ts";
import { Checker } from "../src/health/checker/checker.ts";
import { runProbe } from "../src/health/checker/probe.ts";
import { CheckerStorage } from "../src/health/checker/storage.ts";
import { postTransition } from "../src/health/checker/webhook.ts";
import type { HealthApi, NodeCommand, SyncRequest } from "../src/health/contract.ts";
import { describeError, logProblem } from "../src/support/log.ts";
import { Alarm } from "./alarm.ts";

/** The only prober of one upstream: the object is the lock, and its alarm is the lease. */
export class UpstreamHealth extends DurableObject<Env> implements HealthApi {
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #checker: Checker = new Checker({
    now: () => Date.now(),
    storage: new CheckerStorage(this.ctx.storage),
    probe: (target, signal) => runProbe(target, this.env, signal),
    deliver: (event, settings) => postTransition(event, settings, this.env),
    inBackground: (work) => {
      const armed = work.finally(() => this.#keepAlarm());
      this.ctx.waitUntil(armed.catch((error) => logProblem("health_round_failed", { cause: describeError(error) })));
    },
  });

  configure(settings: CheckerSettings) {
    return this.#serve((checker) => checker.configure(settings));
  }

  sync(request: SyncRequest) {
    return this.#serve((checker) => checker.sync(request));
  }

  inspect(settings: CheckerSettings, command?: NodeCommand) {
    return this.#serve((checker) => checker.inspect(settings, command));
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring(
      () => this.#checker.wake(),
      () => this.#checker.nextWorkAt(),
    );
  }

  async #serve<Result>(work: (checker: Checker) => Result): Promise<Result> {
    try {
      return work(this.#checker);
    } finally {
      await this.#keepAlarm();
    }
  }

  #keepAlarm(): Promise<void> {
    return this.#alarm.keep(() => this.#checker.nextWorkAt());
  }
}
