import type { NodeRecord, NodeVerdict } from "../contract.ts";
import { nextLeaders } from "../verdict/leaders.ts";
import { isUp } from "../verdict/machine.ts";
import { holdsOf } from "../verdict/node-health.ts";
import type { Rules } from "../verdict/rules.ts";
import { isDoubted } from "../verdict/traffic.ts";
import type { Happening } from "./herald.ts";
import { availabilityOf, type CheckerState, recordTransition } from "./state.ts";

function verdictOf(node: NodeRecord): NodeVerdict {
  const { id, override, health, lastChange } = node;
  const { status, returnsAt, traffic } = health;
  const holds = holdsOf(health);
  const onlyHold = holds.length === 1 ? holds[0]?.evidence : undefined;
  return {
    id,
    status,
    override,
    returnsAt: health.expiredAt ?? returnsAt,
    recoveredAt: Math.max(health.recoveredAt, traffic.recoveredAt),
    suspect: isDoubted(traffic),
    returnedAt: availabilityOf(node) === "healthy" ? lastChange?.time : undefined,
    isOutlier: onlyHold === "outliers" || undefined,
    failures: onlyHold === "traffic" ? traffic.charge?.failures : undefined,
  };
}

/** The nodes of one upstream. Every change to them passes through here, so that it is recorded and saved. */
export class Roster {
  readonly rules: Rules;
  readonly #state: CheckerState;
  readonly #byId: ReadonlyMap<string, NodeRecord>;
  readonly #onChange: (happening: Happening | undefined) => void;

  constructor(state: CheckerState, rules: Rules, onChange: (happening: Happening | undefined) => void) {
    this.rules = rules;
    this.#state = state;
    this.#byId = new Map(state.nodes.map((node) => [node.id, node]));
    this.#onChange = onChange;
    this.#chooseLeaders();
  }

  get nodes(): readonly NodeRecord[] {
    return this.#state.nodes;
  }

  get(id: string): NodeRecord | undefined {
    return this.#byId.get(id);
  }

  change(node: NodeRecord, update: Partial<Pick<NodeRecord, "health" | "override">>, cause: string, now: number): void {
    const { health = node.health, override = node.override } = update;
    if (health === node.health && override === node.override) return;
    const from = availabilityOf(node);
    const to = availabilityOf({ health, override });
    const beginsToFail = node.health.status === "healthy" && health.status !== "healthy";
    const lesser = override !== node.override ? "override" : beginsToFail ? "doubt" : undefined;
    const transition = from === to ? undefined : { node: node.id, from, to, cause, time: now };
    Object.assign(node, { health, override });
    this.#onChange(transition ?? lesser);
    if (!transition) return;
    recordTransition(this.#state, node, transition, this.rules.checks.notify !== undefined);
    this.#chooseLeaders();
  }

  /** A node that nothing has happened to is left out. */
  verdicts(): NodeVerdict[] {
    const hasPast = ({ health, override, lastChange }: NodeRecord) =>
      override !== null || lastChange !== null || !isUp(health.status) || health.traffic.recoveredAt > 0;
    return this.nodes.filter((node) => hasPast(node) || isDoubted(node.health.traffic)).map(verdictOf);
  }

  #chooseLeaders(): void {
    if (!this.rules.hasLeaders) return;
    const isIn = (id: string) => availabilityOf(this.#byId.get(id) as NodeRecord) === "healthy";
    this.#state.leaders = nextLeaders(this.rules.nodes, this.#state.leaders ?? [], isIn);
  }
}
