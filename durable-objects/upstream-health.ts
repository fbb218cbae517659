import { DurableObject } from "cloudflare:workers";
import type { CheckerSettings } from "../src/config/owned-upstreams.ts";
import type { Env } from "../src/env.ts";
import { Checker } from "../src/health/checker/checker.ts";
import { Herald } from "../src/health/checker/herald.ts";
import { runProbe } from "../src/health/checker/probe.ts";
import { CheckerStorage } from "../src/health/checker/storage.ts";
import { postTransition } from "../src/health/checker/webhook.ts";
import { callJournal, regionalObject } from "../src/health/client.ts";
import type { HealthApi, NodeCommand, SyncRequest } from "../src/health/contract.ts";
import type { RegionApi, RegionRequest } from "../src/health/probe-contract.ts";
import { Panel } from "../src/health/regions/panel.ts";
import { Vantage } from "../src/health/regions/vantage.ts";
import { describeError, logProblem } from "../src/support/log.ts";
import { Alarm } from "./alarm.ts";

/**
 * The only scheduler of one upstream's probes: the object is the lock, and its alarm is the lease.
 * Under a name with a region in it, the class serves only `probe`, and stores nothing.
 */
export class UpstreamHealth extends DurableObject<Env> implements HealthApi, RegionApi {
  readonly #alarm = new Alarm(this.ctx.storage);
  readonly #panel = new Panel((name, region) => regionalObject(this.env, name, region));
  readonly #vantage = new Vantage((target, signal, region) => runProbe(target, this.env, signal, region));
  readonly #herald = new Herald({
    now: () => Date.now(),
    send: (bulletin) => callJournal(this.env, (journal) => journal.noteHealth(bulletin)),
    inBackground: (work) => this.ctx.waitUntil(work),
  });
  #opened: Checker | undefined;

  configure(settings: CheckerSettings) {
    return this.#serve((checker) => checker.configure(settings));
  }

  sync(request: SyncRequest) {
    return this.#serve((checker) => checker.sync(request));
  }

  inspect(settings: CheckerSettings, command?: NodeCommand) {
    return this.#serve((checker) => checker.inspect(settings, command));
  }

  async probe(request: RegionRequest) {
    return this.#vantage.probe(request);
  }

  override alarm(): Promise<void> {
    const checker = this.#checker;
    return this.#alarm.ring(
      () => checker.wake(),
      () => checker.nextWorkAt(),
    );
  }

  /** Made on first use, because it creates its table. */
  get #checker(): Checker {
    this.#opened ??= new Checker({
      now: () => Date.now(),
      storage: new CheckerStorage(this.ctx.storage),
      probe: (target, signal) =>
        target.active.regions
          ? this.#panel.probe(target, target.active.regions, signal)
          : runProbe(target, this.env, signal),
      deliver: (event, settings) => postTransition(event, settings, this.env),
      tell: (name, happening) => this.#herald.tell(name, happening),
      inBackground: (work) => {
        const armed = work.finally(() => this.#keepAlarm());
        this.ctx.waitUntil(armed.catch((error) => logProblem("health_round_failed", { cause: describeError(error) })));
      },
    });
    return this.#opened;
  }

  async #serve<Result>(work: (checker: Checker) => Result): Promise<Result> {
    const checker = this.#checker;
    try {
      return work(checker);
    } finally {
      await this.#keepAlarm();
    }
  }

  #keepAlarm(): Promise<void> {
    return this.#alarm.keep(() => this.#checker.nextWorkAt());
  }
}
