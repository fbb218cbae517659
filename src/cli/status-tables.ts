import type { CheckedNode, Checker, Figures, Traffic } from "./gateway/replies.ts";
import { alignColumns, toSeconds } from "./table.ts";
import type { Colour, Line } from "./terminal.ts";

const HEALTH_HEADING = ["UPSTREAM", "NODE", "STATE", "PROBING", "LATENCY", "SINCE", "CAUSE"];
const TRAFFIC_HEADING = ["REQUESTS", "ERRORS", "P50", "P99"];
const MOST_ROUTES = 10;

interface Row {
  cells: string[];
  colour?: Colour | undefined;
}

const milliseconds = (time: number | null | undefined) => (typeof time === "number" ? `${Math.round(time)} ms` : "-");

/** A node starts out healthy, so that status alone does not show that anything was seen of it. */
function findingOf({ status, last_probe: probe, changed_at: changedAt }: CheckedNode): [string, Colour] {
  if (status !== "healthy") return [status, status === "mostly_healthy" ? "yellow" : "red"];
  if (probe === null) return ["not probed", "yellow"];
  return probe?.counted_as === "nothing" && !changedAt ? ["unknown", "yellow"] : [status, "green"];
}

function stateOf(node: CheckedNode): [string, Colour] {
  const [finding, colour] = findingOf(node);
  if (!node.override) return [finding, colour];
  return [`${node.override === "unhealthy" ? "drained" : "forced up"} (${finding})`, "yellow"];
}

function rowsOf({ name, running, nodes, error_msg: error }: Checker): Row[] {
  const upstream = name.replace("/apisix/", "");
  if (error) return [{ cells: [upstream, "-", "unknown", "-", "-", "-", error], colour: "yellow" }];
  return nodes.map((node) => {
    const [state, colour] = stateOf(node);
    const latency = milliseconds(node.latency_ms);
    const since = toSeconds(node.changed_at ?? "-");
    const cause = node.last_probe?.counted_as === "nothing" ? node.last_probe.detail : (node.cause ?? "-");
    return { cells: [upstream, node.id, state, running ? "yes" : "no", latency, since, cause], colour };
  });
}

function cellsOf(figures: Figures | undefined): string[] {
  if (!figures) return ["0", "-", "-", "-"];
  const { requests, errors, p50, p99 } = figures;
  const share = Math.max(Math.round((100 * errors) / requests), 1);
  return [String(requests), errors === 0 ? "0" : `${errors} (${share}%)`, milliseconds(p50), milliseconds(p99)];
}

function tableOf(heading: string[], rows: readonly Row[]): Line[] {
  const lines = alignColumns([heading, ...rows.map(({ cells }) => cells)]);
  return lines.map((text, index) => {
    const colour = index === 0 ? "bold" : rows[index - 1]?.colour;
    return { text, ...(colour && { colour }) };
  });
}

/** The traffic comes last in a row, so that the other columns stand where they do without it. */
function nodeTable(checkers: readonly Checker[], nodes: Traffic["nodes"]): Line[] {
  const checked = checkers.flatMap(rowsOf);
  if (nodes.length === 0)
    return checked.length > 0 ? tableOf(HEALTH_HEADING, checked) : [{ text: "No upstream has health checks." }];

  const unlisted = new Map(nodes.map((figures) => [`${figures.upstream} ${figures.node}`, figures]));
  const rows = checked.map(({ cells, colour }): Row => {
    const key = cells.slice(0, 2).join(" ");
    const figures = unlisted.get(key);
    unlisted.delete(key);
    return { cells: [...cells, ...cellsOf(figures)], colour };
  });
  const known = new Set(checked.map(({ cells: [upstream] }) => upstream));
  for (const { upstream, node, ...figures } of unlisted.values()) {
    // An upstream that has checks may have lost the node, or its health may be unreadable.
    const state = known.has(upstream) ? "-" : "unchecked";
    rows.push({ cells: [upstream, node, state, "-", "-", "-", "-", ...cellsOf(figures)] });
  }
  return tableOf([...HEALTH_HEADING, ...TRAFFIC_HEADING], rows);
}

function routeTable(routes: Traffic["routes"]): Line[] {
  const worstFirst = routes.toSorted((one, other) => other.errors - one.errors);
  const rows = worstFirst.slice(0, MOST_ROUTES).map(
    ({ route, ...figures }): Row => ({
      cells: [route ?? "(no route)", ...cellsOf(figures)],
      colour: figures.errors > 0 ? "yellow" : undefined,
    }),
  );
  const more = routes.length > rows.length ? `, for ${rows.length} of ${routes.length} routes` : "";
  return [
    { text: "" },
    ...tableOf(["ROUTE", ...TRAFFIC_HEADING], rows),
    { text: `Traffic is that of the last minute${more}.` },
  ];
}

export function statusTables(
  checkers: readonly Checker[],
  { nodes, routes }: Traffic = { nodes: [], routes: [] },
): Line[] {
  return [...nodeTable(checkers, nodes), ...(routes.length > 0 ? routeTable(routes) : [])];
}
