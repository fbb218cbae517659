import { setTimeout as pause } from "node:timers/promises";
import type { Gateway } from "../test/support/gateway.ts";
import { threadMilliseconds } from "../test/support/process-usage.ts";
import { firstRequests, withoutChecks } from "./cold-isolates.ts";
import { median, printTable, succeed, withSpread } from "./figures.ts";
import { API_KEY, configuration, PATH, type Rig } from "./setup.ts";

const WRITES = 11;
/** Longer than the gap between two of the store's publications. */
const QUIET = 1300;
const COOKIE_ROUNDS = 12;
const REQUESTS_PER_ROUND = 200;

const times = <Item>(length: number, make: (index: number) => Item) =>
  Array.from({ length }, (_, index) => make(index));

async function mainThreadFor({ pid }: Gateway, work: () => Promise<unknown>): Promise<number> {
  const before = threadMilliseconds(pid);
  await work();
  return threadMilliseconds(pid) - before;
}

/** The store publishes in the same process, and that is not the isolate's work. */
async function untilQuiet(gateway: Gateway): Promise<void> {
  for (let tries = 0; tries < 10; tries++) if ((await mainThreadFor(gateway, () => pause(QUIET))) < 5) return;
}

function row(title: string, sizes: [string, string], [usual = [], large = []]: number[][]) {
  const ratio = (median(large) / median(usual)).toFixed(2);
  return [title, `${sizes[0]}: ${withSpread(usual)}`, `${sizes[1]}: ${withSpread(large)}`, ratio];
}

async function afterWrite(rig: Rig, node: string) {
  const sides = [];
  for (const count of [10, 10_000]) {
    const gateway = await rig.gateway();
    const document = withoutChecks(configuration(count, [node], { plugins: { "key-auth": {} }, consumers: count }));
    await gateway.put("configs", document);
    const request = () => succeed(gateway.fetch(PATH, { headers: { apikey: API_KEY } }));
    await request();
    sides.push({ gateway, request, figures: [] as number[] });
  }
  for (let write = 0; write < WRITES; write++) {
    for (const { gateway, request, figures } of sides) {
      // It takes the periodic look at KV, if one is due.
      await request();
      await gateway.put("services/edited", { hosts: [`host-${write}.example.com`], upstream_id: "1" });
      await gateway.put("routes/edited", { uri: `/api/:tenant/edited/${write}`, service_id: "edited" });
      await gateway.put("consumers/edited", { username: "edited", plugins: { "key-auth": { key: `key-${write}` } } });
      await untilQuiet(gateway);
      figures.push(await mainThreadFor(gateway, request));
    }
  }
  const figures = sides.map((side) => side.figures);
  return row("first request after writes", ["10 routes and consumers", "10,000 of each"], figures);
}

async function hosts(rig: Rig, node: string) {
  const { routes, ...rest } = withoutChecks(configuration(1000, [node]));
  const documents = [10, 100].map((count) => ({
    ...rest,
    services: [{ id: "1", hosts: ["127.0.0.1", ...times(count - 1, (index) => `host-${index}.example.com`)] }],
    routes: routes.map((route) => ({ ...route, service_id: "1" })),
  }));
  const sides = await firstRequests(
    rig,
    documents.map((document) => ({ document })),
  );
  const [usual, large] = sides.map(({ heap }) => `hosts (heap ${heap.toFixed(1)} MB)`);
  const figures = sides.map(({ thread }) => thread);
  return row("cold request, a service with 1,000 routes", [`10 ${usual}`, `100 ${large}`], figures);
}

async function cookies(rig: Rig, node: string) {
  const sides = [];
  for (const scale of [1, 10]) {
    const gateway = await rig.gateway();
    const cookie = times(10 * scale, (index) => `cookie${index}=${"v".repeat(30)}`).join("; ");
    const vars = times(3 * scale, (index) => [`cookie_cookie${3 * index + 2}`, "~=", null]);
    await gateway.put("routes/1", { uri: PATH, vars, upstream: { nodes: { [node]: 1 } } });
    const requests = async () => {
      for (let sent = 0; sent < REQUESTS_PER_ROUND; sent++) await succeed(gateway.fetch(PATH, { headers: { cookie } }));
    };
    await requests();
    sides.push({ gateway, requests, figures: [] as number[] });
  }
  for (let round = 0; round < COOKIE_ROUNDS; round++)
    for (const { gateway, requests, figures } of sides)
      figures.push((await mainThreadFor(gateway, requests)) / REQUESTS_PER_ROUND);
  const figures = sides.map((side) => side.figures);
  return row("request whose route reads cookies", ["3 of 10", "30 of 100"], figures);
}

/** Costs that must not follow the size of the configuration, or the product of two sizes. */
export async function growth(rig: Rig): Promise<void> {
  const { namedNode } = await rig.fastOrigin();
  const rows = [await afterWrite(rig, namedNode), await hosts(rig, namedNode), await cookies(rig, namedNode)];
  printTable(["CPU ms on the main thread", "Usual size", "Large", "Ratio"], rows);
}
