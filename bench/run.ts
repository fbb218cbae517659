import { cpus } from "node:os";
import { MOST_KILOBYTES } from "../test/support/deployment.ts";
import { coldStart } from "./cold-start.ts";
import { printTable, verdict } from "./figures.ts";
import { fleet } from "./fleet.ts";
import { growth } from "./growth.ts";
import { operations } from "./operations.ts";
import { buildWorker, Rig } from "./setup.ts";
import { streaming } from "./streaming.ts";
import { throughput } from "./throughput.ts";

const SECTIONS: Record<string, (rig: Rig) => Promise<void>> = {
  throughput,
  "cold-start": coldStart,
  growth,
  operations,
  streaming,
  fleet,
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(SECTIONS);
if (chosen.some((name) => !Object.hasOwn(SECTIONS, name))) {
  console.error(`Usage: npm run bench -- [${Object.keys(SECTIONS).join("] [")}]`);
  process.exit(2);
}

const kilobytes = await buildWorker();
console.log(
  `Local workerd on ${cpus().length} cores of ${cpus()[0]?.model}. Figures are medians, with the middle half in brackets.`,
);
printTable(
  ["Bundle, gzipped", "Goal"],
  [[`${kilobytes.toFixed(0)} KB`, `under ${MOST_KILOBYTES} KB: ${verdict(kilobytes < MOST_KILOBYTES)}`]],
);
for (const name of chosen) {
  const rig = new Rig();
  try {
    await SECTIONS[name]?.(rig);
  } finally {
    await rig.stop();
  }
}
