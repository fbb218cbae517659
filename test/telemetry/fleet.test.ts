import { afterEach, beforeAll, expect, it, vi } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";
import { METRICS_ROUTE, scrape, send, traffic } from "./support.ts";

const origin = useOrigin();
const gateway = useServer(() => startFaultyGateway({ isolates: 8, vars: { LOG_SAMPLE_RATE: "0" } }));
const ROUTES = ["many", "restarted", "repeated", "kept"];

const countOf = async (route, client = gateway) => (await scrape(client)).sum("apisix_http_status", { route });
const callsOf = (type) => gateway.calls.filter((call) => call.type === type);

beforeAll(async () => {
  const routes = ROUTES.map((id) => ({
    id,
    uri: `/${id}`,
    upstream: { nodes: { [origin.node]: 1 } },
    plugins: { prometheus: {} },
  }));
  for (const route of [{ id: "metrics", ...METRICS_ROUTE }, ...routes]) await gateway.put(`routes/${route.id}`, route);
  await gateway.put("routes/ready", { uri: "/ready", plugins: { mocking: { response_example: "" } } });
  for (const isolate of gateway.isolates)
    await vi.waitUntil(async () => (await send(isolate, "/ready"))[0] === 200, 20_000);
});
afterEach(() => gateway.inject());

it("is exact once eight isolates fall quiet, never goes back meanwhile, and makes no call for a request", async () => {
  const startedAt = Date.now();
  const before = callsOf("RELAY.addCounts").length;
  let isBusy = true;
  const load = Promise.all(gateway.isolates.map((isolate) => send(isolate, "/many", 125, { width: 2 })));
  void load.finally(() => (isBusy = false));
  const readings = [];
  while (isBusy) readings.push(await countOf("many", gateway.isolates[readings.length % 8]));
  expect(new Set((await load).flat())).toEqual(new Set([200]));
  expect(readings).toEqual(readings.toSorted((one, other) => one - other));

  // The control API sends no isolate's counts on their way, as a scrape would.
  await expect.poll(async () => (await traffic(gateway, "?route=many")).total.requests).toBe(1000);
  for (const isolate of gateway.isolates) expect(await countOf("many", isolate)).toBe(1000);
  const turns = Math.ceil((Date.now() - startedAt) / 3000) + 1;
  expect(callsOf("RELAY.addCounts").length - before).toBeLessThanOrEqual(2 * 8 * turns);
});

it("keeps what a scrape has shown when the object crashes, and when everything restarts", async () => {
  await send(gateway, "/restarted", 5);
  await expect.poll(() => countOf("restarted")).toBe(5);
  await gateway.callObject("RELAY", "totals", "crash").catch(() => {});
  expect(await countOf("restarted", gateway.isolates[3])).toBe(5);
  await gateway.restart();
  expect(await countOf("restarted")).toBe(5);

  await send(gateway, "/restarted", 2);
  await expect.poll(() => countOf("restarted")).toBe(7);
  expect((await traffic(gateway, "?route=restarted&range=day")).total.requests).toBe(7);
});

it.each([
  ["repeated", "its reply is lost", { loseReply: true }],
  ["kept", "it fails", { error: "overloaded", overloaded: true }],
])("counts /%s once when a call is made again because %s", async (route, _, fault) => {
  const carries = ({ type, args }) => type === "RELAY.addCounts" && JSON.stringify(args).includes(`"${route}"`);
  const total = async () => (await traffic(gateway, `?route=${route}`)).total.requests;
  const before = await total();
  const from = gateway.calls.length;
  const carriers = () => gateway.calls.slice(from).filter(carries);
  gateway.inject((call) => (carries(call) && carriers().length === 1 ? fault : undefined));
  await send(gateway, `/${route}`);

  await expect.poll(() => carriers().length).toBe(2);
  await send(gateway, `/${route}`);
  await expect.poll(() => carriers().length).toBe(3);
  await expect.poll(total).toBe(before + 2);
});

it("leaves the totals out of a scrape while they cannot be read", async () => {
  gateway.inject(({ name }) => (name === "totals" ? { error: "down" } : undefined));
  const { find } = await scrape(gateway);
  expect([find("apisix_http_status"), find("pulsegate_totals_reachable")[0].value]).toEqual([[], 0]);
  expect(await traffic(gateway)).toEqual({ error_msg: "the traffic totals are unavailable" });
  expect(await send(gateway, "/many")).toEqual([200]);
});

it("counts the requests that are refused before routing, for their path or for want of a configuration", async () => {
  const unrouted = async () => (await traffic(gateway, "?route=")).total;
  const before = await unrouted();
  gateway.inject(({ type }) => (/^(kv|CONFIG_STORE)\./.test(type) ? { error: "down" } : undefined));
  await gateway.restart();
  expect([(await gateway.raw("/%00")).status, ...(await send(gateway, "/many"))]).toEqual([400, 503]);
  await expect.poll(unrouted).toMatchObject({ errors: before.errors + 1, client_errors: before.client_errors + 1 });
});
