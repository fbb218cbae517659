import { startOrigin } from "../test/support/origin.ts";
import { median, printTable, succeed, timed, verdict, withSpread } from "./figures.ts";
import { configuration, PATH, type Rig } from "./setup.ts";

function comparison(title: string, times: number[], againstTitle: string, against: number[], goal: number) {
  const ratio = median(times) / median(against);
  return [
    title,
    withSpread(times, 1),
    `${againstTitle}: ${withSpread(against, 1)}`,
    ratio.toFixed(2),
    `${goal}: ${verdict(ratio <= goal)}`,
  ];
}

async function adminWrites(rig: Rig) {
  const origin = await rig.fastOrigin();
  const sides = [];
  for (const routes of [100, 10_000]) {
    const gateway = await rig.gateway();
    await gateway.put("configs", configuration(routes, [origin.namedNode]));
    await succeed(gateway.fetch(PATH));
    sides.push({ gateway, times: [] as number[] });
  }
  for (let write = 0; write < 200; write++) {
    for (const { gateway, times } of sides)
      times.push(await timed(() => gateway.put("routes/edited", { uri: `/edited/${write}`, upstream_id: "1" })));
  }
  const [small, large] = sides.map(({ times }) => times) as [number[], number[]];
  return comparison("admin write at 10,000 routes", large, "at 100", small, 3);
}

async function batches(rig: Rig) {
  const origin = await rig.keep(startOrigin((_, response) => setTimeout(() => response.end("ok"), 300)));
  const gateway = await rig.gateway();
  await gateway.put("routes/read", { uri: "/read", upstream: { nodes: { [origin.namedNode]: 1 } } });
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
  const body = JSON.stringify({ pipeline: Array(6).fill({ path: "/read" }) });
  const batch = async () => {
    const results = JSON.parse(await succeed(gateway.fetch("/apisix/batch-requests", { method: "POST", body })));
    if (results.some(({ status }: { status: number }) => status !== 200)) throw new Error("A batch item failed.");
  };
  const [single, batched]: [number[], number[]] = [[], []];
  for (let round = 0; round < 9; round++) {
    single.push(await timed(() => succeed(gateway.fetch("/read"))));
    batched.push(await timed(batch));
  }
  return comparison("batch of six 300 ms reads", batched, "one read", single, 1.2);
}

export async function operations(rig: Rig): Promise<void> {
  printTable(["Operation", "ms", "Against", "Ratio", "Goal"], [await adminWrites(rig), await batches(rig)]);
}
