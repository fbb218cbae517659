import { type CheckerSettings, needsHealthObject } from "../../config/owned-upstreams.ts";
import type { Background } from "../../env.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { sleep, waitWhile, withDeadline } from "../../support/waiting.ts";
import type { SyncRequest, Verdict } from "../contract.ts";
import type { Rules } from "../verdict/rules.ts";
import type { Sighting } from "./sighting.ts";
import { SYNC_DEADLINE, SyncTiming } from "./sync-timing.ts";
import { HealthView } from "./view.ts";

/** Background work gets 30 s past its request; a call must end within that. */
const BACKGROUND_ALLOWANCE = 20_000;
/** A timer this late has gone with its request. */
const TIMER_LOST_AFTER = 1000;

export interface LinkPorts {
  now(): number;
  sync(request: SyncRequest): Promise<Verdict>;
}

/** Keeps an isolate's view of one upstream in step with its health object, off the request's path. */
export class HealthLink {
  readonly view: HealthView;
  readonly #ports: LinkPorts;
  readonly #timing = new SyncTiming();
  #settings: CheckerSettings;
  #isShared: boolean;
  #objectRevision = 0;
  #timerAt = 0;

  constructor(settings: CheckerSettings, rules: Rules, ports: LinkPorts) {
    this.view = new HealthView(rules);
    this.#ports = ports;
    this.#settings = settings;
    this.#isShared = isShared(settings);
  }

  follow(settings: CheckerSettings, rules: Rules): void {
    if (settings.revision <= this.#settings.revision) return;
    this.#settings = settings;
    this.#isShared = isShared(settings);
    this.view.follow(rules);
    if (this.#isShared) this.#timing.raise("failure");
    else this.view.accept({ revision: settings.revision, nodes: [], comeBackIn: 0 }, this.#ports.now());
  }

  /** Called for each request. Gives a promise only when there is no view to go by and one is on its way. */
  prepare(background: Background): Promise<void> | undefined {
    if (!this.#isShared) return undefined;
    const now = this.#ports.now();
    if (now >= this.#timing.dueAt() && !this.#timing.isUnderWay(now)) background.waitUntil(this.#syncAndFollowUp(now));
    const mustWait = (at: number) => this.view.isBlind(at) && this.#timing.isWorthWaiting(at);
    return mustWait(now) ? waitWhile(() => mustWait(this.#ports.now())) : undefined;
  }

  report(sighting: Sighting, background: Background): void {
    const now = this.#ports.now();
    const urgency = this.view.record(sighting, now);
    if (urgency === "whenever" || !this.#isShared) return;
    this.#timing.raise(urgency);
    const delivery = this.#deliverNews(now);
    if (delivery) background.waitUntil(delivery);
  }

  /** Sends news when its time comes, unless a call under way or an earlier timer will. */
  #deliverNews(begunAt: number): Promise<void> | undefined {
    const now = this.#ports.now();
    const dueAt = Math.max(this.#timing.dueAt(), now);
    if (!this.#timing.hasNews || this.#timing.isUnderWay(now) || dueAt > begunAt + BACKGROUND_ALLOWANCE)
      return undefined;
    if (dueAt === now) return this.#syncAndFollowUp(begunAt);
    if (this.#timerAt <= dueAt && now < this.#timerAt + TIMER_LOST_AFTER) return undefined;
    this.#timerAt = dueAt;
    return sleep(dueAt - now).then(() => {
      if (this.#timerAt === dueAt) this.#timerAt = 0;
      return this.#deliverNews(begunAt);
    });
  }

  async #syncAndFollowUp(begunAt: number): Promise<void> {
    const { now, sync } = this.#ports;
    const settings = this.#settings;
    this.#timing.begin(now());
    try {
      const request = {
        ...this.view.takeTestimony(now()),
        interval: this.#timing.interval,
        ...(this.#objectRevision < settings.revision && { settings }),
      };
      const verdict = await withDeadline(sync(request), SYNC_DEADLINE);
      this.#objectRevision = verdict.revision;
      if (this.#isShared) this.view.accept(verdict, now());
      this.#timing.succeed(verdict.comeBackIn, now());
    } catch (error) {
      logProblem("health_sync_failed", { upstream: settings.name, cause: describeError(error) });
      this.#timing.fail(now(), Math.random());
    }
    await this.#deliverNews(begunAt);
  }
}

const isShared = ({ upstream }: CheckerSettings) => upstream !== undefined && needsHealthObject(upstream);
