import type { ActiveChecks } from "../../config/schemas/active-checks.ts";
import type { NodeRecord } from "../contract.ts";
import { isUp } from "../verdict/machine.ts";

/** Nodes wait apart by how their last probe went. `failing` and `hung` both timed out, and only `hung` is out. */
export type Lane = "quick" | "slow" | "failing" | "hung";

export interface Place {
  node: NodeRecord;
  lane: Lane;
  dueAt: number;
}

/** Milliseconds. */
export const intervalOf = ({ health }: NodeRecord, active: ActiveChecks): number =>
  (isUp(health.status) ? active.healthy : active.unhealthy).interval * 1000;

export const probeDueAt = (node: NodeRecord, active: ActiveChecks): number =>
  node.lastProbe ? node.lastProbe.startedAt + intervalOf(node, active) : 0;

export function laneOf(node: NodeRecord, active: ActiveChecks): Lane {
  if (node.lastProbe?.timedOut) return isUp(node.health.status) ? "failing" : "hung";
  return (node.lastProbe?.latency ?? 0) > intervalOf(node, active) / 2 ? "slow" : "quick";
}

/** The nodes that wait for a probe, each lane in the order in which they fall due. */
export class Lanes {
  readonly #queues: Record<Lane, Place[]> = { quick: [], slow: [], failing: [], hung: [] };

  get places(): Place[] {
    return Object.values(this.#queues).flat();
  }

  get heads(): Place[] {
    return Object.values(this.#queues).flatMap((queue) => queue.slice(0, 1));
  }

  head(lane: Lane): Place | undefined {
    return this.#queues[lane][0];
  }

  removeHead(lane: Lane): void {
    this.#queues[lane].shift();
  }

  add(place: Place): void {
    const queue = this.#queues[place.lane];
    let [low, high] = [0, queue.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((queue[middle] as Place).dueAt <= place.dueAt) low = middle + 1;
      else high = middle;
    }
    queue.splice(low, 0, place);
  }
}
