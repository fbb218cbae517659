import { readFile } from "node:fs/promises";
import { setTimeout as pause } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { inspect } from "../test/support/inspector.ts";
import { cpuMilliseconds } from "../test/support/process-usage.ts";
import { median, printTable, succeed, verdict, withSpread } from "./figures.ts";
import { BUILT_WORKER, configuration, PATH, type Rig } from "./setup.ts";

const COLD_ISOLATES = 12;

/** The process's CPU for each isolate's first request, which includes the local KV's own work. */
async function firstRequests(rig: Rig, routes: number): Promise<{ cpu: number[]; heap: number }> {
  const origin = await rig.fastOrigin();
  const gateway = await rig.gateway({ isolates: COLD_ISOLATES + 2, inspect: true });
  const { upstreams, ...rest } = configuration(routes, [origin.namedNode]);
  await gateway.put("configs", { ...rest, upstreams: upstreams.map(({ checks: _, ...unchecked }) => unchecked) });
  const kv = await gateway.kv();
  for (let tries = 0; !(await kv.get("snapshot")) && tries < 200; tries++) await pause(50);

  const cpu = [];
  // The first isolate took the write, and the second warms the runtime itself.
  for (const isolate of gateway.isolates.slice(1)) {
    await pause(100);
    const before = cpuMilliseconds(gateway.pid);
    await succeed(isolate.fetch(PATH));
    cpu.push(cpuMilliseconds(gateway.pid) - before);
  }
  const inspector = await inspect(gateway, "isolate-1");
  const heap = await inspector.heapMegabytes();
  inspector.close();
  return { cpu: cpu.slice(1), heap };
}

export async function coldStart(rig: Rig): Promise<void> {
  const one = await firstRequests(rig, 1);
  const thousand = await firstRequests(rig, 1000);
  const tenThousand = await firstRequests(rig, 10_000);
  const loading = ({ cpu }: typeof one) => median(cpu) - median(one.cpu);
  const row = (routes: string, figures: typeof one, goal: string) => [
    routes,
    withSpread(figures.cpu, 1),
    loading(figures).toFixed(1),
    figures.heap.toFixed(1),
    goal,
  ];
  printTable(
    ["Routes", "First request, CPU ms", "Above one route", "Heap MB", "Goal"],
    [
      row("1", one, ""),
      row("1,000", thousand, `under 10 ms: ${verdict(loading(thousand) < 10)}`),
      row(
        "10,000",
        tenThousand,
        `ten times that: ${verdict(loading(tenThousand) <= 10 * loading(thousand))}; under 40 MB: ${verdict(tenThousand.heap < 40)}`,
      ),
    ],
  );

  const kilobytes = gzipSync(await readFile(BUILT_WORKER)).length / 1000;
  printTable(
    ["Bundle, gzipped", "Goal"],
    [[`${kilobytes.toFixed(0)} KB`, `under 250 KB: ${verdict(kilobytes < 250)}`]],
  );
}
