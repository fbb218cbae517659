import type { Availability, NodeRecord, Transition } from "../contract.ts";
import { isUp } from "../verdict/machine.ts";
import { FRESH_NODE, type NodeHealth } from "../verdict/node-health.ts";
import type { TrafficEvidence } from "../verdict/traffic.ts";

const EVENTS_KEPT = 200;
const NOTICES_KEPT = 100;

export interface Notice {
  event: Transition;
  attempts: number;
  dueAt: number;
}

/** All that a health object stores besides its settings. */
export interface CheckerState {
  /** Of the settings adopted last, or of their removal. Anything older is refused. */
  revision: number;
  /** Of the settings with which these records began. Absent while there are no checks. */
  firstRevision?: number;
  lastTrafficAt: number;
  nodes: NodeRecord[];
  events: Transition[];
  /** Transitions that the webhook has yet to hear, oldest first. */
  notices: Notice[];
  /** For `failover`, the node of each priority that the fleet is on. */
  leaders?: string[] | undefined;
}

export function emptyState(revision = 0, lastTrafficAt = 0): CheckerState {
  return { revision, lastTrafficAt, nodes: [], events: [], notices: [] };
}

export function freshRecord(id: string): NodeRecord {
  return {
    id,
    health: FRESH_NODE,
    override: null,
    lastChange: null,
    transitions: { healthy: 0, unhealthy: 0 },
    lastProbe: null,
  };
}

/** Release 0.1.0 stored one set of counters for probes and traffic together. It goes to whichever could have made it. */
export function withSeparateEvidence(stored: NodeHealth, isProbed: boolean): NodeHealth {
  if (Object.hasOwn(stored, "probes")) return stored;
  const shared = { ...FRESH_NODE.traffic, ...(stored as Partial<TrafficEvidence>) };
  const { status, counter, recoveredAt, returnsAt } = shared;
  const evidence =
    isProbed && returnsAt === null
      ? { probes: { status, counter, returnsAt }, traffic: { ...FRESH_NODE.traffic, recoveredAt, run: shared.run } }
      : { traffic: shared };
  return { ...FRESH_NODE, status, counter, recoveredAt, returnsAt, ...evidence };
}

export function availabilityOf({ override, health }: Pick<NodeRecord, "override" | "health">): Availability {
  return override ?? (isUp(health.status) ? "healthy" : "unhealthy");
}

export function recordTransition(state: CheckerState, node: NodeRecord, event: Transition, notifies: boolean): void {
  node.lastChange = { time: event.time, cause: event.cause };
  node.transitions[event.to]++;
  state.events = [event, ...state.events].slice(0, EVENTS_KEPT);
  if (notifies) state.notices = [...state.notices, { event, attempts: 0, dueAt: event.time }].slice(-NOTICES_KEPT);
}
