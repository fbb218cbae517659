import { writeFile } from "node:fs/promises";
import type { Gateway } from "../test/support/gateway.ts";
import { inspect } from "../test/support/inspector.ts";
import { CASES, type CaseName, COMPARISONS } from "./cases.ts";
import { median, printTable, verdict, withSpread } from "./figures.ts";
import type { Rig } from "./setup.ts";
import { loadFor, type Round } from "./wrk.ts";

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const ROUND_SECONDS = 1;
/** All the connections upload at once, and on a slow machine none has ended after one second. */
const UPLOAD_SECONDS = 3;
const WARM_UP_SECONDS = 4;

async function profile(target: Gateway, file: string): Promise<void> {
  const inspector = await inspect(target);
  await inspector.send("Profiler.enable");
  await inspector.send("Profiler.start");
  await loadFor(target, 10);
  await writeFile(file, JSON.stringify(((await inspector.send("Profiler.stop")) as { profile: unknown }).profile));
  inspector.close();
}

/** Short rounds in turn, in alternating order, and ratios within a round: the machine's noise then hits both sides. */
export async function throughput(rig: Rig): Promise<void> {
  const names = (process.env.CASES?.split(",") ?? Object.keys(CASES)) as CaseName[];
  const targets = new Map<CaseName, Gateway>();
  for (const name of names) {
    const target = await CASES[name].start(rig);
    await loadFor(target, WARM_UP_SECONDS, CASES[name].upload);
    targets.set(name, target);
    if (process.env.PROFILE) return profile(target, process.env.PROFILE);
  }

  const rounds = new Map<CaseName, Round[]>(names.map((name) => [name, []]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const name of round % 2 ? names.toReversed() : names) {
      const { title, upload } = CASES[name];
      const load = loadFor(targets.get(name) as Gateway, upload ? UPLOAD_SECONDS : ROUND_SECONDS, upload);
      rounds.get(name)?.push(await load.catch((cause) => Promise.reject(new Error(`${title} failed`, { cause }))));
    }
  }

  const all = (name: CaseName, figure: keyof Round) => (rounds.get(name) ?? []).map((round) => round[figure]);
  printTable(
    ["Case", "Requests/s", "p50 ms", "p99 ms", "CPU µs/request"],
    names.map((name) => [
      CASES[name].title,
      withSpread(all(name, "rate"), 0),
      median(all(name, "p50")).toFixed(1),
      median(all(name, "p99")).toFixed(1),
      median(all(name, "cpu")).toFixed(0),
    ]),
  );
  printTable(
    ["Case", "Against", "Throughput", "Per unit of CPU", "Goal"],
    COMPARISONS.filter(([name, against]) => rounds.has(name) && rounds.has(against)).map(([name, against, goal]) => {
      const ratios = all(name, "rate").map((rate, round) => rate / (all(against, "rate")[round] as number));
      const thrift = all(name, "cpu").map((cpu, round) => (all(against, "cpu")[round] as number) / cpu);
      return [
        CASES[name].title,
        CASES[against].title,
        withSpread(ratios),
        withSpread(thrift),
        goal ? `${goal}: ${verdict(median(ratios) >= goal)}` : "",
      ];
    }),
  );
}
