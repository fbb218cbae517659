import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { settingsText } from "../../config/records.ts";
import type { Inspection, NodeCommand, NodeRecord, SyncRequest, Verdict } from "../contract.ts";
import { Bookings } from "../pacing.ts";
import { isReordered } from "../verdict/leaders.ts";
import { withReturnTime } from "../verdict/node-health.ts";
import { rulesOf } from "../verdict/rules.ts";
import { FleetTraffic } from "./fleet-traffic.ts";
import type { Happening } from "./herald.ts";
import { Judge } from "./judge.ts";
import { type Deliver, Notifier } from "./notifier.ts";
import { type ProbeResult, Prober, type ProberPorts } from "./prober.ts";
import { Roster } from "./roster.ts";
import { type CheckerState, emptyState, freshRecord, withSeparateEvidence } from "./state.ts";
import type { CheckerStorage } from "./storage.ts";

/** Memory can be discarded after ten idle seconds, so anything unsaved is saved before a longer sleep. */
const SAFE_SLEEP = 8000;
/** The time of the last traffic is saved when this share of `idle_timeout` has passed. */
const TRAFFIC_PRECISION = 0.1;
/** With more nodes than this, what a round of probes finds is saved once a second and not after each probe. */
const MANY_NODES = 20;

export interface CheckerPorts extends ProberPorts {
  storage: CheckerStorage;
  deliver: Deliver;
  tell?(name: string, happening: Happening): void;
}

const contentOf = (settings: CheckerSettings | undefined) =>
  settingsText([settings?.upstream, settings?.azureMetadata]);

/** One upstream's checks: their settings, schedule and storage. Every method is synchronous, so none interleaves. */
export class Checker {
  readonly #ports: CheckerPorts;
  readonly #prober: Prober;
  readonly #notifier: Notifier;
  readonly #bookings = new Bookings();
  readonly #traffic = new FleetTraffic();
  #settings: CheckerSettings | undefined;
  #state: CheckerState;
  /** Both are set while there are checks. */
  #roster: Roster | undefined;
  #judge: Judge | undefined;
  /** Rows written are billed, and losing "probe-times" costs only one early probe. */
  #unsaved: "nothing" | "probe-times" | "state" = "nothing";
  #savedAt = 0;

  constructor(ports: CheckerPorts) {
    const { settings, state } = ports.storage.load();
    this.#ports = ports;
    this.#prober = new Prober(ports, (node, result) => this.#finishProbe(node, result));
    this.#notifier = new Notifier(ports, () => this.#finishNotice());
    this.#state = state;
    this.#use(settings);
  }

  configure(settings: CheckerSettings): void {
    this.#adopt(settings);
    this.wake();
  }

  sync({ settings, interval, isOnlyLooking, ...testimony }: SyncRequest): Verdict {
    const now = this.#ports.now();
    if (settings) this.#adopt(settings);
    this.#judge?.review(now);
    if (!isOnlyLooking) this.#noteTraffic(now);
    this.#judge?.hearFleet(testimony, now);
    this.wake();
    const { revision, leaders } = this.#state;
    return { revision, nodes: this.#roster?.verdicts() ?? [], leaders, comeBackIn: this.#bookings.next(now, interval) };
  }

  inspect(settings: CheckerSettings, command?: NodeCommand): Inspection {
    const now = this.#ports.now();
    this.#adopt(settings);
    this.#judge?.review(now);
    const node = command && this.#roster?.get(command.node);
    if (node && "override" in command) {
      const { override } = command;
      this.#roster?.change(node, { override }, override ? `override: ${override}` : "override lifted", now);
    } else if (node && "failure" in command) this.#judge?.hearOperator(node, command.failure, now);
    this.wake();
    return { running: now < this.#probingUntil(), nodes: this.#state.nodes, events: this.#state.events };
  }

  /** Does whatever is due. Any call may run it, so a late alarm delays nothing while there is traffic. */
  wake(): void {
    this.#judge?.review(this.#ports.now());
    this.#prober.renewAllowance();
    this.#notifier.renewAllowance();
    this.#advance();
    this.#saveIfNeeded();
  }

  /** Undefined exactly when there is no work, and so should be no alarm. */
  nextWorkAt(): number | undefined {
    const { nodes, notices } = this.#state;
    const lookAt = this.#prober.nextLookAt(nodes);
    const times = [
      lookAt !== undefined && lookAt < this.#probingUntil() ? lookAt : undefined,
      this.#notifier.nextWorkAt(notices),
      this.#judge?.nextReviewAt(),
    ].filter((time) => typeof time === "number");
    return times.length > 0 ? Math.min(...times) : undefined;
  }

  #adopt(settings: CheckerSettings): void {
    // An isolate can bring newer settings before the store tells of the end, so this comes before the revision check.
    if (this.#settings && (settings.endedIn ?? 0) > (this.#state.firstRevision ?? 0)) {
      const held = { ...this.#settings, revision: this.#state.revision };
      this.#replace({ name: held.name, revision: held.revision });
      this.#replace(settings.revision > held.revision ? settings : held);
    }
    if (settings.revision <= this.#state.revision) return;
    if (settings.upstream && contentOf(settings) === contentOf(this.#settings)) {
      this.#state.revision = settings.revision;
      this.#unsaved = "state";
    } else this.#replace(settings);
  }

  #replace(settings: CheckerSettings): void {
    const kept = settings.upstream && settings;
    const { revision } = settings;
    // With checks only switched off, recent traffic is remembered, so that probes resume as soon as they are back on.
    const state = kept
      ? { firstRevision: revision, ...this.#state, revision }
      : emptyState(revision, settings.deleted ? 0 : this.#state.lastTrafficAt);
    const rules = settings.upstream && rulesOf(settings.upstream);
    if (rules) {
      state.nodes = rules.nodes.map(({ id }) => this.#roster?.get(id) ?? freshRecord(id));
      if (!rules.hasLeaders || isReordered(this.#state.nodes, rules.nodes)) state.leaders = undefined;
      if (!rules.probing)
        for (const node of state.nodes)
          node.health = withReturnTime(node.health, this.#ports.now() + rules.failTimeout);
      if (!rules.checks.notify) state.notices = [];
    }
    this.#ports.storage.saveAll(kept, state);
    this.#state = state;
    this.#use(kept);
  }

  #use(settings: CheckerSettings | undefined): void {
    this.#settings = settings;
    const rules = settings?.upstream && rulesOf(settings.upstream);
    for (const node of this.#state.nodes) node.health = withSeparateEvidence(node.health, Boolean(rules?.probing));
    this.#roster =
      rules &&
      new Roster(this.#state, rules, (happening) => {
        this.#unsaved = "state";
        if (happening) this.#ports.tell?.(settings.name, happening);
      });
    this.#judge = this.#roster && new Judge(this.#roster, this.#traffic, (now) => now < this.#probingUntil());
    this.#prober.follow(settings, rules);
  }

  #probingUntil(): number {
    const active = this.#roster?.rules.probing;
    if (active?.always) return Number.POSITIVE_INFINITY;
    return active && this.#state.lastTrafficAt > 0 ? this.#state.lastTrafficAt + active.idle_timeout * 1000 : 0;
  }

  #noteTraffic(now: number): void {
    const probing = this.#roster?.rules.probing;
    if (!probing) return;
    const starts = now >= this.#probingUntil();
    this.#state.lastTrafficAt = now;
    if (starts || now - this.#savedAt > probing.idle_timeout * 1000 * TRAFFIC_PRECISION) this.#unsaved = "state";
  }

  #finishProbe(node: NodeRecord, { outcome, detail }: ProbeResult): void {
    const now = this.#ports.now();
    if (this.#unsaved === "nothing") this.#unsaved = "probe-times";
    this.#judge?.hearProbe(node, outcome, detail, now);
    this.#advance();
    const canWait = this.#prober.isBusy && this.#state.nodes.length > MANY_NODES && now - this.#savedAt < 1000;
    if (!canWait) this.#saveIfNeeded();
  }

  #finishNotice(): void {
    this.#state.notices = this.#notifier.remaining(this.#state.notices);
    this.#unsaved = "state";
    this.#advance();
    this.#saveIfNeeded();
  }

  #advance(): void {
    const now = this.#ports.now();
    if (now < this.#probingUntil()) this.#prober.startDue(this.#state.nodes);
    if (this.#settings && this.#notifier.startDue(this.#state.notices, this.#settings)) this.#unsaved = "state";
  }

  #saveIfNeeded(): void {
    const now = this.#ports.now();
    if (this.#unsaved === "nothing" || (this.#unsaved === "probe-times" && this.#staysAwake(now))) return;
    this.#ports.storage.saveState(this.#state);
    this.#unsaved = "nothing";
    this.#savedAt = now;
  }

  #staysAwake(now: number): boolean {
    return this.#prober.isBusy || (this.nextWorkAt() ?? Number.POSITIVE_INFINITY) - now <= SAFE_SLEEP;
  }
}
