import { setTimeout as pause } from "node:timers/promises";
import type { GatewayOptions } from "../test/support/gateway.ts";
import { inspect } from "../test/support/inspector.ts";
import { cpuMilliseconds, threadMilliseconds } from "../test/support/process-usage.ts";
import { succeed } from "./figures.ts";
import { type configuration, PATH, Rig } from "./setup.ts";

const COLD_ISOLATES = 24;
const STARTS = 5;

export function withoutChecks({ upstreams, ...rest }: ReturnType<typeof configuration>) {
  return { ...rest, upstreams: upstreams.map(({ checks: _, ...upstream }) => upstream) };
}

/** A configuration, and the Worker that serves it if that is not the usual one. */
export interface Side {
  document: object;
  options?: GatewayOptions;
}

async function published(rig: Rig, { document, options }: Side) {
  const gateway = await rig.gateway({ ...options, isolates: COLD_ISOLATES + 2, inspect: true });
  await gateway.put("configs", document);
  const kv = await gateway.kv();
  for (let tries = 0; !(await kv.get("snapshot")) && tries < 200; tries++) await pause(50);
  // The first isolate took the write, and the second warms the runtime itself.
  await succeed(gateway.isolates[1].fetch(PATH));
  const inspector = await inspect(gateway, "isolate-1");
  const heap = await inspector.heapMegabytes().finally(inspector.close);
  return { gateway, heap, process: [] as number[], thread: [] as number[] };
}

/** CPU for each isolate's first request. It includes the local KV's work; the process's also has V8's helper threads. */
export async function firstRequests(rig: Rig, wanted: Side[]) {
  const sides = [];
  for (const side of wanted) sides.push(await published(rig, side));
  for (let isolate = 2; isolate < COLD_ISOLATES + 2; isolate++) {
    for (const { gateway, process, thread } of sides) {
      await pause(100);
      const [processBefore, threadBefore] = [cpuMilliseconds(gateway.pid), threadMilliseconds(gateway.pid)];
      await succeed(gateway.isolates[isolate].fetch(PATH));
      thread.push(threadMilliseconds(gateway.pid) - threadBefore);
      process.push(cpuMilliseconds(gateway.pid) - processBefore);
    }
  }
  return sides;
}

async function launchCost(options: GatewayOptions, isolates: number): Promise<number> {
  const rig = new Rig();
  try {
    return cpuMilliseconds((await rig.gateway({ ...options, isolates })).pid);
  } finally {
    await rig.stop();
  }
}

/** CPU to parse and run each Worker's script, before any request: what each further isolate adds to a runtime's launch. */
export async function starts(workers: GatewayOptions[]): Promise<number[][]> {
  const costs = workers.map((): number[] => []);
  for (let start = 0; start < STARTS; start++) {
    for (const [index, options] of workers.entries()) {
      const extra = (await launchCost(options, 1 + COLD_ISOLATES)) - (await launchCost(options, 1));
      costs[index].push(extra / COLD_ISOLATES);
    }
  }
  return costs;
}
