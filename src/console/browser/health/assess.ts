import type { CheckerReading, NodeOutline, NodeReading, UpstreamOutline } from "../../contract.ts";
import { count } from "../format.ts";

/** Worst first. `serves` says that a node in this state is given traffic. */
export const STATES = {
  down: { label: "Down", tone: "bad", serves: false },
  recovering: { label: "Recovering", tone: "bad", serves: false },
  unknown: { label: "Unknown", tone: "warn", serves: true },
  failing: { label: "Failing", tone: "warn", serves: true },
  forced: { label: "Forced up", tone: "warn", serves: true },
  drained: { label: "Drained", tone: "held", serves: false },
  up: { label: "Up", tone: "good", serves: true },
  idle: { label: "Idle", tone: "quiet", serves: true },
  unchecked: { label: "Unchecked", tone: "quiet", serves: true },
} as const;

export type State = keyof typeof STATES;

const CHECKS = {
  probes: "probing",
  traffic: "judged by traffic",
  isolate: "judged by each isolate; this is one isolate's view",
  nothing: "no health checks",
};

export const plainly = (cause: string): string =>
  cause
    .replace("override: unhealthy", "drained")
    .replace("override: healthy", "forced up")
    .replace("override lifted", "restored");

export interface AssessedNode extends NodeOutline {
  state: State;
  report: NodeReading | undefined;
}

export interface Assessment extends UpstreamOutline {
  nodes: AssessedNode[];
  report: CheckerReading | undefined;
  /** It has nodes, and none is fit for traffic. */
  isOut: boolean;
  /** Lower is worse. */
  rank: number;
}

const ORDER = Object.keys(STATES) as State[];
const BY_STATUS = { unhealthy: "down", mostly_unhealthy: "recovering", mostly_healthy: "failing" } as const;

export const rankOf = ({ state }: AssessedNode): number => ORDER.indexOf(state);
export const isServing = ({ state, unused }: AssessedNode): boolean => STATES[state].serves && !unused;
export const worstStateOf = ({ rank }: Assessment): State => ORDER[Math.max(rank, 0)] ?? "unchecked";
export const needsAttention = ({ rank }: Assessment): boolean => rank < ORDER.indexOf("up");

function stateOf({ judgedBy }: UpstreamOutline, node: NodeReading | undefined, isProbing: boolean | undefined): State {
  if (node?.override) return node.override === "healthy" ? "forced" : "drained";
  if (judgedBy === "nothing") return "unchecked";
  if (!node) return "unknown";
  if (node.status !== "healthy") return BY_STATUS[node.status];
  // The API calls a node healthy until something says otherwise, even when nothing is looking.
  return judgedBy === "probes" && !isProbing ? "idle" : "up";
}

export function assess(upstream: UpstreamOutline, report: CheckerReading | undefined): Assessment {
  const reports = new Map(report?.nodes.map((node) => [node.id, node]));
  const nodes = upstream.nodes.map((node) => {
    const known = reports.get(node.id);
    return { ...node, report: known, state: stateOf(upstream, known, report?.running) };
  });
  const isOut = nodes.length > 0 && !nodes.some(isServing);
  return { ...upstream, nodes, report, isOut, rank: isOut ? -1 : Math.min(ORDER.length, ...nodes.map(rankOf)) };
}

/** What looks after an upstream's nodes. */
export function checksOf({ judgedBy, report }: Assessment): string {
  const isIdle = judgedBy === "probes" && report && !report.running && !report.error;
  return isIdle ? "probes start with traffic" : CHECKS[judgedBy];
}

function namesOf(upstreams: Assessment[]): string {
  const titles = upstreams.map(({ title }) => title);
  return titles.length > 2 ? count(titles.length, "upstream") : titles.join(" and ");
}

/** The answer to "is anything down?". It is green only when some node is being checked. */
export function verdictOf(upstreams: Assessment[]) {
  const holding = (...states: State[]) => {
    const isMeant = ({ state }: AssessedNode) => states.includes(state);
    const total = upstreams.flatMap(({ nodes }) => nodes.filter(isMeant)).length;
    const names = namesOf(upstreams.filter(({ nodes }) => nodes.some(isMeant)));
    return total > 0 ? { names, are: `${count(total, "node")} ${total === 1 ? "is" : "are"}` } : undefined;
  };
  const out = upstreams.filter(({ isOut }) => isOut);
  if (out.length > 0) return { tone: "bad", title: `No healthy node in ${namesOf(out)}` } as const;
  const down = holding("down", "recovering");
  if (down) return { tone: "bad", title: `${down.are} down in ${down.names}` } as const;
  const unknown = holding("unknown");
  if (unknown) return { tone: "warn", title: `The health of ${unknown.names} is unknown` } as const;
  for (const state of ["failing", "forced", "drained"] as const) {
    const found = holding(state);
    const { label, tone } = STATES[state];
    if (found) return { tone, title: `Nothing is down, but ${found.are} ${label.toLowerCase()}` };
  }
  if (holding("up")) return { tone: "good", title: "Nothing is down" } as const;
  return { tone: "quiet", title: "Nothing is known to be down" } as const;
}

/** Such as `1 down, 7 up`. */
export function statesOf(nodes: AssessedNode[]): string {
  const parts = ORDER.flatMap((state) => {
    const total = nodes.filter((node) => node.state === state).length;
    return total > 0 ? `${total.toLocaleString("en")}\u00a0${STATES[state].label.toLowerCase()}` : [];
  });
  return parts.join(", ");
}

/** Such as `8 nodes in 3 upstreams: 1 down, 7 up`. */
export function tally(upstreams: Assessment[]): string {
  const nodes = upstreams.flatMap((upstream) => upstream.nodes);
  const whole = `${count(nodes.length, "node")} in ${count(upstreams.length, "upstream")}`;
  return nodes.length > 0 ? `${whole}: ${statesOf(nodes)}` : whole;
}
