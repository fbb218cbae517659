import { setTimeout as sleep } from "node:timers/promises";
import { type Checker, Client, Refusal } from "../client.ts";
import { CommandError } from "../command-error.ts";
import type { Invocation, Run } from "../invocation.ts";
import { alignColumns, toSeconds } from "../table.ts";
import type { Colour, Line } from "../terminal.ts";

const WATCH_INTERVAL = 2000;
const HEADING = ["UPSTREAM", "NODE", "STATE", "PROBING", "LATENCY", "SINCE", "CAUSE"];

function stateOf({ status, override }: Checker["nodes"][number]): [string, Colour] {
  if (override) return [`${override === "unhealthy" ? "drained" : "forced up"} (${status})`, "yellow"];
  return [status, status === "healthy" ? "green" : status === "mostly_healthy" ? "yellow" : "red"];
}

function rowsOf({ name, running, nodes, error_msg: error }: Checker): { cells: string[]; colour: Colour }[] {
  const upstream = name.replace("/apisix/", "");
  if (error) return [{ cells: [upstream, "-", "unknown", "-", "-", "-", error], colour: "yellow" }];
  return nodes.map((node) => {
    const [state, colour] = stateOf(node);
    const latency = typeof node.latency_ms === "number" ? `${Math.round(node.latency_ms)} ms` : "-";
    const since = toSeconds(node.changed_at ?? "-");
    return { cells: [upstream, node.id, state, running ? "yes" : "no", latency, since, node.cause ?? "-"], colour };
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
  // The control API hands a request with a wrong key to the user's routes, and so to some backend.
  await client.revisions();
  if (flags.watch) return watch(client, invocation);
  const checkers = await client.health();
  terminal.printAll(flags.json ? [JSON.stringify(checkers, null, 2)] : renderTable(checkers));
  return 0;
};
