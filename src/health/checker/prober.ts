import type { UpstreamNode } from "../../config/nodes.ts";
import type { CheckerSettings } from "../../config/owned-upstreams.ts";
import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import type { Upstream } from "../../config/schemas/upstream.ts";
import { canonicalJson, type JsonObject } from "../../support/json.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { CONNECTION_LIMIT } from "../../support/waiting.ts";
import type { NodeRecord } from "../contract.ts";
import type { Outcome } from "../verdict/machine.ts";
import type { Rules } from "../verdict/rules.ts";
import { nextLookAt, probeDueAt, probesToStart, ROUND_LENGTH, type Situation } from "./schedule.ts";

/** The free plan allows an invocation 50 subrequests, and a probe can need two. Past this, an alarm starts afresh. */
const PROBES_PER_INVOCATION = 20;

/** Everything that decides what a probe sends and how its answer is read. */
export interface ProbeTarget {
  node: Omit<UpstreamNode, "weight" | "priority">;
  active: ActiveChecks;
  upstream: Pick<Upstream, "pass_host" | "upstream_host" | "binding">;
  azureMetadata: JsonObject | undefined;
}

export interface ProbeResult {
  /** Undefined when the probe says nothing either way. */
  outcome: Outcome | undefined;
  detail: string;
}

export type Probe = (target: ProbeTarget, signal: AbortSignal) => Promise<ProbeResult>;

interface Ports {
  now(): number;
  probe: Probe;
  inBackground(work: Promise<void>): void;
}

/** The probes under way. None is awaited by the alarm, so a node that hangs delays no other. */
export class Prober {
  readonly #ports: Ports;
  readonly #onResult: (node: NodeRecord, result: ProbeResult) => void;
  readonly #underWay = new Map<string, { target: ProbeTarget; node: NodeRecord; control: AbortController }>();
  #targets = new Map<string, ProbeTarget>();
  #rules: Rules | undefined;
  #allowance = PROBES_PER_INVOCATION;
  #roundAt = 0;

  constructor(ports: Ports, onResult: (node: NodeRecord, result: ProbeResult) => void) {
    this.#ports = ports;
    this.#onResult = onResult;
  }

  get isBusy(): boolean {
    return this.#underWay.size > 0;
  }

  renewAllowance(): void {
    this.#allowance = PROBES_PER_INVOCATION;
  }

  /** Takes new settings, and abandons each probe that they would not have sent. */
  follow(settings: CheckerSettings | undefined, rules: Rules | undefined): void {
    this.#rules = rules;
    this.#targets = new Map();
    const active = rules?.probing;
    const { pass_host, upstream_host, binding } = settings?.upstream ?? {};
    for (const { weight: _weight, priority: _priority, ...node } of rules?.nodes ?? []) {
      if (active)
        this.#targets.set(node.id, {
          node,
          active,
          upstream: { pass_host, upstream_host, binding },
          azureMetadata: settings?.azureMetadata,
        });
    }
    for (const [id, { target, node, control }] of this.#underWay) {
      if (canonicalJson(target) === canonicalJson(this.#targets.get(id))) continue;
      this.#underWay.delete(id);
      node.lastProbe = null;
      control.abort();
    }
  }

  startDue(nodes: readonly NodeRecord[]): void {
    const situation = this.#situation(nodes);
    const due = situation ? probesToStart(situation).slice(0, this.#allowance) : [];
    this.#allowance -= due.length;
    for (const node of due) this.#ports.inBackground(this.#run(node, this.#targets.get(node.id) as ProbeTarget));
  }

  nextLookAt(nodes: readonly NodeRecord[]): number | undefined {
    const situation = this.#situation(nodes);
    return situation && nextLookAt(situation);
  }

  #situation(nodes: readonly NodeRecord[]): Situation | undefined {
    const active = this.#rules?.probing;
    if (!active) return undefined;
    // A webhook keeps a connection of its own, so that it never makes a probe queue.
    const slots = Math.min(active.concurrency, CONNECTION_LIMIT - (this.#rules?.checks.notify ? 1 : 0));
    return { active, nodes, underWay: this.#underWay, slots, now: this.#ports.now() };
  }

  /** First probes, and very late ones, that start close together count as one round, and share alarms from then on. */
  #placeInSchedule(dueAt: number, now: number): number {
    if (now - dueAt < ROUND_LENGTH) return dueAt;
    if (now - this.#roundAt >= ROUND_LENGTH) this.#roundAt = now;
    return this.#roundAt;
  }

  async #run(node: NodeRecord, target: ProbeTarget): Promise<void> {
    const sentAt = this.#ports.now();
    const startedAt = this.#placeInSchedule(probeDueAt(node, target.active), sentAt);
    const entry = { target, node, control: new AbortController() };
    this.#underWay.set(node.id, entry);
    node.lastProbe = { latency: null, timedOut: false, ...node.lastProbe, startedAt };

    const attempt = async () => this.#ports.probe(target, entry.control.signal);
    const result = await attempt().catch((error: unknown): ProbeResult => {
      if (!entry.control.signal.aborted) logProblem("probe_failed", { node: node.id, cause: describeError(error) });
      return { outcome: undefined, detail: "" };
    });
    if (this.#underWay.get(node.id) !== entry) return;
    this.#underWay.delete(node.id);
    node.lastProbe = {
      startedAt,
      latency: this.#ports.now() - sentAt,
      timedOut: result.outcome === "timeout_failure",
    };
    this.#onResult(node, result);
  }
}
