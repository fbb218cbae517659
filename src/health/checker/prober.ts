import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import { canonicalJson } from "../../support/json.ts";
import { CONNECTION_LIMIT } from "../../support/waiting.ts";
import type { NodeRecord } from "../contract.ts";
import type { ProbeResult, ProbeTarget } from "../probe-contract.ts";
import type { Rules } from "../verdict/rules.ts";
import { probeDueAt } from "./lanes.ts";
import { ROUND_LENGTH, Schedule } from "./schedule.ts";

export type { ProbeResult };

/** The free plan allows an invocation 50 subrequests, and a probe can need two. Past this, an alarm starts afresh. */
const PROBES_PER_INVOCATION = 20;

/** Never rejects: a probe that cannot be sent has a result with no outcome. */
export type Probe = (target: ProbeTarget, signal: AbortSignal) => Promise<ProbeResult>;

export interface ProberPorts {
  now(): number;
  probe: Probe;
  /** Runs work past the current call, and then sets the alarm. */
  inBackground(work: Promise<void>): void;
}

interface RunningProbe {
  target: ProbeTarget;
  node: NodeRecord;
  sentAt: number;
  control: AbortController;
}

/** How many probes may be under way. A webhook keeps a connection of its own, so that it never makes a probe queue. */
export const probeSlots = ({ concurrency }: ActiveChecks, notifies: boolean): number =>
  Math.min(concurrency, CONNECTION_LIMIT - (notifies ? 1 : 0));

/** The probes under way. None is awaited by the alarm, so a node that hangs delays no other. */
export class Prober {
  readonly #ports: ProberPorts;
  readonly #onResult: (node: NodeRecord, result: ProbeResult) => void;
  readonly #underWay = new Map<string, RunningProbe>();
  #targets = new Map<string, ProbeTarget>();
  #schedule: Schedule | undefined;
  /** The nodes whose last probe succeeded. */
  #passed: Set<string> | undefined;
  #stallTimer: ReturnType<typeof setTimeout> | undefined;
  #allowance = PROBES_PER_INVOCATION;
  #roundAt = 0;

  constructor(ports: ProberPorts, onResult: (node: NodeRecord, result: ProbeResult) => void) {
    this.#ports = ports;
    this.#onResult = onResult;
  }

  get isBusy(): boolean {
    return this.#underWay.size > 0;
  }

  /** For each call or alarm that the object takes, once that has changed what it will. */
  renewAllowance(): void {
    this.#allowance = PROBES_PER_INVOCATION;
    this.#schedule?.doubt();
  }

  /** Takes new settings, and abandons each probe that they would not have sent. */
  follow(settings: CheckerSettings | undefined, rules: Rules | undefined): void {
    const active = rules?.probing;
    this.#clearStallTimer();
    this.#targets = new Map();
    this.#schedule = undefined;
    this.#passed = undefined;
    if (settings && rules && active) {
      const { name: checker, azureMetadata } = settings;
      const { pass_host, upstream_host, binding } = settings.upstream ?? {};
      const upstream = { pass_host, upstream_host, binding };
      for (const { weight: _weight, priority: _priority, ...node } of rules.nodes)
        this.#targets.set(node.id, { checker, node, active, upstream, azureMetadata });
      this.#schedule = new Schedule(active, probeSlots(active, rules.checks.notify !== undefined));
    }
    for (const [id, { target, node, sentAt }] of this.#underWay) {
      if (canonicalJson(target) === canonicalJson(this.#targets.get(id))) this.#schedule?.started(node, sentAt);
      else {
        this.#abandon(node);
        node.lastProbe = null;
      }
    }
  }

  startDue(nodes: readonly NodeRecord[]): void {
    const schedule = this.#schedule;
    if (!schedule) return;
    const now = this.#ports.now();
    schedule.look(nodes, now);
    this.#passed ??= new Set(nodes.filter(({ lastProbe }) => lastProbe?.outcome === "success").map(({ id }) => id));
    this.#clearStallTimer();
    for (; this.#allowance > 0; this.#allowance--) {
      const step = schedule.next(now);
      if (!step) {
        // A timer and not the alarm, which is billed: most probes end in time, and then nothing comes of it.
        const at = schedule.nextStallAt(now);
        if (at !== undefined) this.#stallTimer = setTimeout(() => this.startDue(nodes), at - now);
        return;
      }
      if (step.cut) {
        this.#abandon(step.cut);
        schedule.ended(step.cut, "cut");
      }
      schedule.started(step.start, now);
      this.#ports.inBackground(this.#run(step.start, now));
    }
  }

  nextLookAt(nodes: readonly NodeRecord[]): number | undefined {
    const schedule = this.#schedule;
    if (!schedule) return undefined;
    const now = this.#ports.now();
    schedule.look(nodes, now);
    // With the allowance spent there is no timer, and only an alarm can start the probe that a stall makes way for.
    const stallAt = this.#allowance === 0 ? schedule.nextStallAt(now) : undefined;
    return Math.min(schedule.nextLookAt(now), stallAt ?? Number.POSITIVE_INFINITY);
  }

  #clearStallTimer(): void {
    if (this.#stallTimer !== undefined) clearTimeout(this.#stallTimer);
    this.#stallTimer = undefined;
  }

  #abandon({ id }: NodeRecord): void {
    this.#underWay.get(id)?.control.abort();
    this.#underWay.delete(id);
  }

  /** First probes, and very late ones, that start close together count as one round, and share alarms from then on. */
  #placeInSchedule(dueAt: number, now: number): number {
    if (now - dueAt < ROUND_LENGTH) return dueAt;
    if (now - this.#roundAt >= ROUND_LENGTH) this.#roundAt = now;
    return this.#roundAt;
  }

  async #run(node: NodeRecord, sentAt: number): Promise<void> {
    const target = this.#targets.get(node.id) as ProbeTarget;
    const startedAt = this.#placeInSchedule(probeDueAt(node, target.active), sentAt);
    const entry = { target, node, sentAt, control: new AbortController() };
    this.#underWay.set(node.id, entry);
    node.lastProbe = { latency: null, timedOut: false, ...node.lastProbe, startedAt };

    const peerPassed = (this.#passed?.size ?? 0) > (this.#passed?.has(node.id) ? 1 : 0);
    const result = await this.#ports.probe({ ...target, peerPassed }, entry.control.signal);
    if (this.#underWay.get(node.id) !== entry) return;
    this.#underWay.delete(node.id);
    this.#clearStallTimer();
    const { outcome = null, detail, votes } = result;
    const latency = this.#ports.now() - sentAt;
    const timedOut = outcome === "timeout_failure";
    node.lastProbe = { startedAt, latency, timedOut, outcome, detail, ...(votes && { votes }) };
    if (outcome === "success") this.#passed?.add(node.id);
    else this.#passed?.delete(node.id);
    this.#schedule?.ended(node, "answered");
    this.#onResult(node, result);
  }
}
