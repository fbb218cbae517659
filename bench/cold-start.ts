import { resolve } from "node:path";
import type { GatewayOptions } from "../test/support/gateway.ts";
import { firstRequests, starts, withoutChecks } from "./cold-isolates.ts";
import { median, printTable, verdict, withSpread } from "./figures.ts";
import { configuration, type Rig } from "./setup.ts";

const ROUTES = [1, 1000, 10_000];
const BARE = { entry: "bench/workers/bare.ts", withoutObjects: true };

/** AGAINST names another build to compare with: the index.js of `wrangler deploy --dry-run --outdir`. */
async function byWorker(rig: Rig, node: string): Promise<void> {
  const { AGAINST } = process.env;
  const workers: Record<string, GatewayOptions> = {
    "the gateway": {},
    "without Relay": { relays: false },
    ...(AGAINST && { [AGAINST]: { entry: resolve(AGAINST) } }),
  };
  const [bare, ...started] = await starts([BARE, ...Object.values(workers)]);
  const document = withoutChecks(configuration(1, [node]));
  const served = await firstRequests(
    rig,
    Object.values(workers).map((options) => ({ document, options })),
  );
  printTable(
    ["One route", "Start, CPU ms above a bare Worker's", "First request, CPU ms"],
    Object.keys(workers).map((name, index) => [
      name,
      withSpread(
        started[index].map((cost) => cost - median(bare)),
        0,
      ),
      withSpread(served[index].process, 1),
    ]),
  );
}

async function bySize(rig: Rig, node: string): Promise<void> {
  const sides = ROUTES.map((routes) => ({ document: withoutChecks(configuration(routes, [node])) }));
  const sizes = await firstRequests(rig, sides);

  const loading = (size: number, of: "process" | "thread") => median(sizes[size][of]) - median(sizes[0][of]);
  const goals = [
    "",
    `within 4 ms: ${verdict(loading(1, "process") <= 4)}`,
    `within 25 ms: ${verdict(loading(2, "process") <= 25)}; under 40 MB: ${verdict(sizes[2].heap < 40)}`,
  ];
  printTable(
    ["Routes", "First request, CPU ms", "Above one route", "Of that, on the main thread", "Heap MB", "Goal"],
    sizes.map(({ process, heap }, size) => [
      ROUTES[size],
      withSpread(process, 1),
      loading(size, "process").toFixed(1),
      loading(size, "thread").toFixed(1),
      heap.toFixed(1),
      goals[size],
    ]),
  );
}

export async function coldStart(rig: Rig): Promise<void> {
  const { namedNode } = await rig.fastOrigin();
  await bySize(rig, namedNode);
  await byWorker(rig, namedNode);
}
