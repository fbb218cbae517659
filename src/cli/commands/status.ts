import { setTimeout as sleep } from "node:timers/promises";
import { CommandError } from "../command-error.ts";
import { Client, Refusal } from "../gateway/client.ts";
import type { CheckedNode, Checker } from "../gateway/replies.ts";
import type { Invocation, Run } from "../invocation.ts";
import { alignColumns, toSeconds } from "../table.ts";
import type { Colour, Line } from "../terminal.ts";

const WATCH_INTERVAL = 2000;
const HEADING = ["UPSTREAM", "NODE", "STATE", "PROBING", "LATENCY", "SINCE", "CAUSE"];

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

function rowsOf({ name, running, nodes, error_msg: error }: Checker): { cells: string[]; colour: Colour }[] {
  const upstream = name.replace("/apisix/", "");
  if (error) return [{ cells: [upstream, "-", "unknown", "-", "-", "-", error], colour: "yellow" }];
  return nodes.map((node) => {
    const [state, colour] = stateOf(node);
    const latency = typeof node.latency_ms === "number" ? `${Math.round(node.latency_ms)} ms` : "-";
    const since = toSeconds(node.changed_at ?? "-");
    const cause = node.last_probe?.counted_as === "nothing" ? node.last_probe.detail : (node.cause ?? "-");
    return { cells: [upstream, node.id, state, running ? "yes" : "no", latency, since, cause], colour };
  });
}

function renderTable(checkers: readonly Checker[]): Line[] {
  if (checkers.length === 0) return [{ text: "No upstream has health checks." }];
  const rows = checkers.flatMap(rowsOf);
  const lines = alignColumns([HEADING, ...rows.map(({ cells }) => cells)]);
  return lines.map((text, index) => ({ text, colour: rows[index - 1]?.colour ?? "bold" }));
}

/** Outlasts a gateway that goes away, since that is when it is being watched. */
async function watch(client: Client, { flags, terminal }: Invocation): Promise<never> {
  let shown = "";
  for (; ; await sleep(WATCH_INTERVAL)) {
    const report = await client.health().catch((error: unknown) => {
      if (!(error instanceof CommandError) || (error instanceof Refusal && error.status === 401)) throw error;
      return error.message;
    });
    const isFailure = typeof report === "string";
    const lines = isFailure ? [report] : flags.json ? [JSON.stringify(report)] : renderTable(report);
    if (JSON.stringify(lines) === shown) continue;
    shown = JSON.stringify(lines);

    if (!flags.json) {
      terminal.clear();
      terminal.print(`${client.origin} at ${toSeconds(new Date().toISOString())}`);
    }
    if (isFailure) terminal.warn(report);
    else terminal.printAll(lines);
  }
}

export const run: Run = async (invocation) => {
  const { flags, terminal } = invocation;
  const client = new Client(invocation);
  const checkers = await client.health();
  if (flags.watch) return watch(client, invocation);
  terminal.printAll(flags.json ? [JSON.stringify(checkers, null, 2)] : renderTable(checkers));
  return 0;
};
