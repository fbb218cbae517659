import { readFile } from "node:fs/promises";
import { setTimeout as pause } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { inspect } from "../test/support/inspector.ts";
import { cpuMilliseconds, threadMilliseconds } from "../test/support/process-usage.ts";
import { median, printTable, succeed, verdict, withSpread } from "./figures.ts";
import { BUILT_WORKER, configuration, PATH, type Rig } from "./setup.ts";

const COLD_ISOLATES = 24;

async function published(rig: Rig, routes: number) {
  const origin = await rig.fastOrigin();
  const gateway = await rig.gateway({ isolates: COLD_ISOLATES + 2, inspect: true });
  const { upstreams, ...rest } = configuration(routes, [origin.namedNode]);
  await gateway.put("configs", { ...rest, upstreams: upstreams.map(({ checks: _, ...unchecked }) => unchecked) });
  const kv = await gateway.kv();
  for (let tries = 0; !(await kv.get("snapshot")) && tries < 200; tries++) await pause(50);
  // The first isolate took the write, and the second warms the runtime itself.
  await succeed(gateway.isolates[1].fetch(PATH));
  const inspector = await inspect(gateway, "isolate-1");
  const heap = await inspector.heapMegabytes().finally(inspector.close);
  return { gateway, routes, heap, process: [] as number[], thread: [] as number[] };
}

/** CPU for each isolate's first request. It includes the local KV's work; the process's also has V8's helper threads. */
export async function coldStart(rig: Rig): Promise<void> {
  const sizes = [await published(rig, 1), await published(rig, 1000), await published(rig, 10_000)];
  for (let isolate = 2; isolate < COLD_ISOLATES + 2; isolate++) {
    for (const { gateway, process, thread } of sizes) {
      await pause(100);
      const [processBefore, threadBefore] = [cpuMilliseconds(gateway.pid), threadMilliseconds(gateway.pid)];
      await succeed(gateway.isolates[isolate].fetch(PATH));
      thread.push(threadMilliseconds(gateway.pid) - threadBefore);
      process.push(cpuMilliseconds(gateway.pid) - processBefore);
    }
  }

  const loading = (size: number, of: "process" | "thread") => median(sizes[size][of]) - median(sizes[0][of]);
  const goals = [
    "",
    `under 10 ms: ${verdict(loading(1, "process") < 10)}`,
    `ten times that: ${verdict(loading(2, "process") <= 10 * loading(1, "process"))}; under 40 MB: ${verdict(sizes[2].heap < 40)}`,
  ];
  printTable(
    ["Routes", "First request, CPU ms", "Above one route", "Of that, on the main thread", "Heap MB", "Goal"],
    sizes.map(({ routes, process, heap }, size) => [
      routes,
      withSpread(process, 1),
      loading(size, "process").toFixed(1),
      loading(size, "thread").toFixed(1),
      heap.toFixed(1),
      goals[size],
    ]),
  );

  const kilobytes = gzipSync(await readFile(BUILT_WORKER)).length / 1000;
  printTable(
    ["Bundle, gzipped", "Goal"],
    [[`${kilobytes.toFixed(0)} KB`, `under 250 KB: ${verdict(kilobytes < 250)}`]],
  );
}
