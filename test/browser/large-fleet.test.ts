import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { addressOf, nodes, useConsole } from "./console.ts";

const UPSTREAMS = 200;

const gateway = useGateway();
const broken = new Set<string>();
const [steady, shaky] = [
  useOrigin(),
  useOrigin((request, response) => response.writeHead(broken.has(request.url) ? 500 : 200).end()),
];
const open = useConsole(gateway);

test("among 200 upstreams, a failure shows without a sweep of them all", { timeout: 180_000 }, async ({ annotate }) => {
  const watched = [3, 57, 101, 150, 199];
  const upstreams = Array.from({ length: UPSTREAMS }, (_, index) => {
    const healthy = { interval: watched.includes(index) ? 1 : 10 };
    const active = { always: true, http_path: `/${index}`, timeout: 30, healthy, unhealthy: { http_failures: 1 } };
    return { id: `u${index}`, nodes: nodes(addressOf(steady), addressOf(shaky)), checks: { active } };
  });
  await gateway.put("configs", { upstreams });
  const { page, requests } = await open({ at: "" });
  await page.getByRole("heading", { name: "Nothing is down" }).waitFor();
  const sweeps = () => requests.filter(({ url }) => url.pathname.endsWith("/health") && !url.search).length;
  // A sweep that is asked for later is never answered.
  await page.route("**/console/health", () => {});
  expect(sweeps()).toBe(1);

  const delays = [];
  for (const [earlier, index] of watched.entries()) {
    const brokenAt = Date.now();
    broken.add(`/${index}`);
    await page.waitForFunction((words) => document.title.startsWith(words), `${earlier + 1} node`);
    delays.push(Date.now() - brokenAt);
  }
  await annotate(`From the node's first 500 to the first line: ${delays.join(", ")} ms`);

  await page.unrouteAll({ behavior: "ignoreErrors" });
  for (let index = 0; index < UPSTREAMS; index++) broken.add(`/${index}`);
  await page.getByRole("heading", { name: "200 nodes are down in 200 upstreams" }).waitFor({ timeout: 90_000 });
});

test("among 200 upstreams without checks, a failure shows from traffic", { timeout: 180_000 }, async ({ annotate }) => {
  broken.clear();
  const ids = Array.from({ length: UPSTREAMS }, (_, index) => `r${index}`);
  await gateway.put("configs", {
    upstreams: ids.map((id) => ({ id, nodes: nodes(addressOf(shaky)) })),
    routes: ids.map((id) => ({ id, uri: `/${id}`, upstream_id: id })),
  });
  const visit = async (id: string) => (await gateway.fetch(`/${id}`)).arrayBuffer();
  const watched = ids.slice(0, 5);
  const visits = setInterval(() => Promise.allSettled(watched.map(visit)), 200);
  onTestFinished(() => clearInterval(visits));
  const { page } = await open({ at: "" });
  // Errors take longest to reach their share on a route that has served well for the whole half minute before.
  for (const id of ids) await Promise.all([visit(id), sleep(150)]);
  expect(await page.title()).toContain("Nothing is known to be down");

  const delays = [];
  for (const [earlier, where] of ["r0", " and ", "3 routes", "4 routes", "5 routes"].entries()) {
    await sleep(Math.random() * 2000);
    const brokenAt = Date.now();
    broken.add(`/${watched[earlier]}`);
    await page.waitForFunction((words) => document.title.includes(words), where);
    delays.push(Date.now() - brokenAt);
  }
  await annotate(`From the route's first 500 to the first line: ${delays.join(", ")} ms`);
});
