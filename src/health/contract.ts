import type { CheckerSettings } from "../config/owned-upstreams.ts";
import type { LastProbe } from "./probe-contract.ts";
import type { Witness } from "./verdict/dispute.ts";
import type { Failure, Status } from "./verdict/machine.ts";
import type { NodeHealth } from "./verdict/node-health.ts";
import type { Sample } from "./verdict/outliers.ts";
import type { Observation } from "./verdict/traffic.ts";
import type { Mark } from "./verdict/traits.ts";

/** What passes between isolates and a health object. Two releases meet during a deployment, so fields are only added. */

export type Availability = "healthy" | "unhealthy";
export type Override = Availability | null;

export interface TrafficReport extends Observation {
  node: string;
  /** When the last of the attempts ended. */
  at?: number;
}

/** What isolates have seen since they last said. */
export interface Testimony {
  reports: TrafficReport[];
  samples?: Sample[];
  witnesses?: Witness[];
}

export interface SyncRequest extends Testimony {
  /** Sent until the object shows that it has this revision. */
  settings?: CheckerSettings;
  /** The caller's last `comeBackIn`, if it has had one lately. */
  interval?: number | undefined;
  /** The caller wants the verdict but has had no traffic, so the call keeps no probes running. */
  isOnlyLooking?: boolean;
}

export interface NodeVerdict {
  id: string;
  status: Status;
  override: Override;
  recoveredAt: number;
  returnsAt: number | null;
  /** A success would change what the object holds. */
  suspect: boolean;
  /** When it last came back into service, if it is in service. */
  returnedAt?: number | undefined;
  /** Only `outliers` holds it out. */
  isOutlier?: boolean | undefined;
  /** Set when only these failures of traffic hold it out. */
  failures?: Mark[] | undefined;
}

export interface Verdict {
  revision: number;
  /** A node that nothing has happened to is left out. */
  nodes: NodeVerdict[];
  /** For `failover`, the node of each priority that the fleet is on. */
  leaders?: string[] | undefined;
  /** Milliseconds. */
  comeBackIn: number;
}

/** A change in whether a node gets traffic. */
export interface Transition {
  node: string;
  from: Availability;
  to: Availability;
  cause: string;
  time: number;
}

export interface NodeRecord {
  id: string;
  health: NodeHealth;
  override: Override;
  lastChange: { time: number; cause: string } | null;
  transitions: Record<Availability, number>;
  lastProbe: LastProbe | null;
}

export interface Inspection {
  running: boolean;
  nodes: NodeRecord[];
  /** Newest first. */
  events: Transition[];
}

export type NodeCommand = { node: string; override: Override } | { node: string; failure: Failure };

export interface HealthApi {
  configure(settings: CheckerSettings): Promise<void>;
  sync(request: SyncRequest): Promise<Verdict>;
  /** Looking is not traffic: it starts no probing. */
  inspect(settings: CheckerSettings, command?: NodeCommand): Promise<Inspection>;
}
