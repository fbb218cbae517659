import { readFile } from "node:fs/promises";
import { gzipSync } from "node:zlib";
import { firstRequests, withoutChecks } from "./cold-isolates.ts";
import { median, printTable, verdict, withSpread } from "./figures.ts";
import { BUILT_WORKER, configuration, type Rig } from "./setup.ts";

const ROUTES = [1, 1000, 10_000];

export async function coldStart(rig: Rig): Promise<void> {
  const { namedNode } = await rig.fastOrigin();
  const documents = ROUTES.map((routes) => withoutChecks(configuration(routes, [namedNode])));
  const sizes = await firstRequests(rig, documents);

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

  const kilobytes = gzipSync(await readFile(BUILT_WORKER)).length / 1000;
  printTable(
    ["Bundle, gzipped", "Goal"],
    [[`${kilobytes.toFixed(0)} KB`, `under 350 KB: ${verdict(kilobytes < 350)}`]],
  );
}
