import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import { canonicalJson } from "../../support/json.ts";
import type { Inspection, NodeCommand, NodeRecord, SyncRequest, Verdict } from "../contract.ts";
import { Bookings } from "../pacing.ts";
import { afterProbe, afterTime, afterTraffic, withReturnTime } from "../verdict/node-health.ts";
import { type Rules, rulesOf, thresholdsOf } from "../verdict/rules.ts";
import { type Deliver, Notifier } from "./notifier.ts";
import { type Probe, type ProbeResult, Prober } from "./prober.ts";
import { availabilityOf, type CheckerState, emptyState, freshRecord, recordTransition } from "./state.ts";
import type { CheckerStorage } from "./storage.ts";

/** Memory can be discarded after ten idle seconds, so anything unsaved is saved before a longer sleep. */
const SAFE_SLEEP = 8000;
/** The time of the last traffic is saved when this share of `idle_timeout` has passed. */
const TRAFFIC_PRECISION = 0.1;

export interface CheckerPorts {
  now(): number;
  storage: CheckerStorage;
  probe: Probe;
  deliver: Deliver;
  /** Runs work past the current call, and then sets the alarm by `nextWorkAt`. */
  inBackground(work: Promise<void>): void;
}

const readable = (outcome: string) => outcome.replace("_", " ");
const contentOf = (settings: CheckerSettings | undefined) =>
  canonicalJson([settings?.upstream, settings?.azureMetadata]);

/** One upstream's verdict. Every method is synchronous, so nothing interleaves with it. */
export class Checker {
  readonly #ports: CheckerPorts;
  readonly #prober: Prober;
  readonly #notifier: Notifier;
  readonly #bookings = new Bookings();
  #settings: CheckerSettings | undefined;
  #rules: Rules | undefined;
  #state: CheckerState;
  #nodesById = new Map<string, NodeRecord>();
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

  sync({ settings, reports, interval }: SyncRequest): Verdict {
    const now = this.#ports.now();
    if (settings) this.#adopt(settings);
    const rules = this.#rules;
    if (rules) {
      this.#returnNodes(now);
      this.#noteTraffic(rules, now);
      for (const report of rules.mode === "shared-dict" ? reports : []) {
        const node = this.#nodesById.get(report.node);
        if (node)
          this.#change(
            node,
            { health: afterTraffic(node.health, report, rules, now) },
            `traffic: ${readable(report.outcome)}`,
          );
      }
    }
    this.wake();
    const nodes = this.#state.nodes
      .map(({ id, override, health: { status, recoveredAt, returnsAt, run } }) => ({
        id,
        status,
        override,
        recoveredAt,
        returnsAt,
        suspect: status !== "healthy" || run !== null,
      }))
      .filter((node) => node.suspect || node.override !== null || node.recoveredAt > 0);
    return { revision: this.#state.revision, nodes, comeBackIn: this.#bookings.next(now, interval) };
  }

  inspect(settings: CheckerSettings, command?: NodeCommand): Inspection {
    const now = this.#ports.now();
    this.#adopt(settings);
    this.#returnNodes(now);
    const node = command && this.#nodesById.get(command.node);
    if (node && "override" in command) {
      this.#change(
        node,
        { override: command.override },
        command.override ? `override: ${command.override}` : "override lifted",
      );
    } else if (node && "failure" in command && this.#rules) {
      const health = afterTraffic(
        node.health,
        { outcome: command.failure, times: 1, startedAt: now },
        this.#rules,
        now,
      );
      this.#change(node, { health }, `reported: ${readable(command.failure)}`);
    }
    this.wake();
    return { running: now < this.#probingUntil(), nodes: this.#state.nodes, events: this.#state.events };
  }

  /** Does whatever is due. Any call may run it, so a late alarm delays nothing while there is traffic. */
  wake(): void {
    this.#prober.renewAllowance();
    this.#notifier.renewAllowance();
    this.#advance();
  }

  /** Undefined exactly when there is no work, and so should be no alarm. */
  nextWorkAt(): number | undefined {
    const { nodes, notices } = this.#state;
    const lookAt = this.#prober.nextLookAt(nodes);
    const times = [
      lookAt !== undefined && lookAt < this.#probingUntil() ? lookAt : undefined,
      this.#notifier.nextWorkAt(notices),
      ...nodes.map((node) => node.health.returnsAt),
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
      state.nodes = rules.nodes.map(({ id }) => this.#nodesById.get(id) ?? freshRecord(id));
      if (!rules.probing)
        for (const node of state.nodes) node.health = withReturnTime(node.health, rules, this.#ports.now());
      if (!rules.checks.notify) state.notices = [];
    }
    this.#ports.storage.saveAll(kept, state);
    this.#state = state;
    this.#use(kept);
  }

  #use(settings: CheckerSettings | undefined): void {
    this.#settings = settings;
    this.#rules = settings?.upstream && rulesOf(settings.upstream);
    this.#nodesById = new Map(this.#state.nodes.map((node) => [node.id, node]));
    this.#prober.follow(settings, this.#rules);
  }

  #probingUntil(): number {
    const active = this.#rules?.probing;
    if (active?.always) return Number.POSITIVE_INFINITY;
    return active && this.#state.lastTrafficAt > 0 ? this.#state.lastTrafficAt + active.idle_timeout * 1000 : 0;
  }

  #noteTraffic({ probing }: Rules, now: number): void {
    if (!probing) return;
    const starts = now >= this.#probingUntil();
    this.#state.lastTrafficAt = now;
    if (starts || now - this.#savedAt > probing.idle_timeout * 1000 * TRAFFIC_PRECISION) this.#unsaved = "state";
  }

  #change(node: NodeRecord, update: Partial<Pick<NodeRecord, "health" | "override">>, cause: string): void {
    const { health = node.health, override = node.override } = update;
    if (health === node.health && override === node.override) return;
    const from = availabilityOf(node);
    Object.assign(node, { health, override });
    this.#unsaved = "state";
    const to = availabilityOf(node);
    const notifies = this.#rules?.checks.notify !== undefined;
    if (from !== to)
      recordTransition(this.#state, node, { node: node.id, from, to, cause, time: this.#ports.now() }, notifies);
  }

  #returnNodes(now: number): void {
    for (const node of this.#state.nodes)
      this.#change(node, { health: afterTime(node.health, now) }, "fail_timeout passed");
  }

  #finishProbe(node: NodeRecord, { outcome, detail }: ProbeResult): void {
    const active = this.#rules?.probing;
    if (this.#unsaved === "nothing") this.#unsaved = "probe-times";
    if (active && outcome) {
      this.#change(
        node,
        { health: afterProbe(node.health, outcome, thresholdsOf(active), this.#ports.now()) },
        `probe: ${detail}`,
      );
    }
    this.#advance();
  }

  #finishNotice(): void {
    this.#state.notices = this.#notifier.remaining(this.#state.notices);
    this.#unsaved = "state";
    this.#advance();
  }

  #advance(): void {
    const now = this.#ports.now();
    this.#returnNodes(now);
    if (now < this.#probingUntil()) this.#prober.startDue(this.#state.nodes);
    if (this.#settings && this.#notifier.startDue(this.#state.notices, this.#settings)) this.#unsaved = "state";
    this.#saveIfNeeded(now);
  }

  #saveIfNeeded(now: number): void {
    if (this.#unsaved === "nothing" || (this.#unsaved === "probe-times" && this.#staysAwake(now))) return;
    this.#ports.storage.saveState(this.#state);
    this.#unsaved = "nothing";
    this.#savedAt = now;
  }

  #staysAwake(now: number): boolean {
    return this.#prober.isBusy || (this.nextWorkAt() ?? Number.POSITIVE_INFINITY) - now <= SAFE_SLEEP;
  }
}
