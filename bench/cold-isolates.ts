import { setTimeout as pause } from "node:timers/promises";
import { inspect } from "../test/support/inspector.ts";
import { cpuMilliseconds, threadMilliseconds } from "../test/support/process-usage.ts";
import { succeed } from "./figures.ts";
import { type configuration, PATH, type Rig } from "./setup.ts";

const COLD_ISOLATES = 24;

export function withoutChecks({ upstreams, ...rest }: ReturnType<typeof configuration>) {
  return { ...rest, upstreams: upstreams.map(({ checks: _, ...upstream }) => upstream) };
}

async function published(rig: Rig, document: object) {
  const gateway = await rig.gateway({ isolates: COLD_ISOLATES + 2, inspect: true });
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
export async function firstRequests(rig: Rig, documents: object[]) {
  const sides = [];
  for (const document of documents) sides.push(await published(rig, document));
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
