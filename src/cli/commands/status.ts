import { setTimeout as sleep } from "node:timers/promises";
import { CommandError } from "../command-error.ts";
import { Client, Refusal } from "../gateway/client.ts";
import type { Checker } from "../gateway/replies.ts";
import type { Invocation, Run } from "../invocation.ts";
import { statusTables } from "../status-tables.ts";
import { toSeconds } from "../table.ts";
import type { Line } from "../terminal.ts";

const WATCH_INTERVAL = 2000;
const TRAFFIC_SPAN = 60;

/** Health is worth showing even when the traffic cannot be read. */
async function tables(client: Client, checkers: readonly Checker[]): Promise<Line[]> {
  try {
    return statusTables(checkers, await client.traffic(Math.floor(Date.now() / 1000) - TRAFFIC_SPAN));
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    const [reason] = error.message.split("\n");
    return [...statusTables(checkers), { text: `No traffic is shown. ${reason}` }];
  }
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
    const lines = isFailure ? [report] : flags.json ? [JSON.stringify(report)] : await tables(client, report);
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
  terminal.printAll(flags.json ? [JSON.stringify(checkers, null, 2)] : await tables(client, checkers));
  return 0;
};
