import { expect, it } from "vitest";
import { METRICS_ROUTE, scrape } from "../../telemetry/support.ts";
import { inTurn, logged, repeat, statusesOf } from "../support.ts";
import { useLogBench } from "./support.ts";

const { gateway, origin, sink, route, call, logger, received, upstream } = useLogBench();

const batched = (config = {}) =>
  logger({ batch_max_size: 100, inactive_timeout: 1, log_format: { n: "$arg_n" }, ...config });
const numbersIn = (calls) => calls.flatMap(({ text }) => JSON.parse(text)).map(({ n }) => Number(n));

it("every line of a burst goes once, the last ones after the isolate has fallen quiet", async () => {
  const paths = [await route(batched()), await route(batched())];
  await inTurn(10, (turn) => Promise.all(repeat(25, (index) => call(`${paths[index % 2]}?n=${turn * 25 + index}`))));
  const numbers = [];
  while (numbers.length < 250) numbers.push(...numbersIn(await received()));
  expect(numbers.sort((one, other) => one - other)).toEqual(repeat(250, (index) => index));
});

it("the lines of a configuration that was edited or deleted still go where it said", async () => {
  const put = (name) =>
    gateway.put("routes/edited", {
      uri: "/edited",
      upstream: upstream(),
      plugins: batched({ uri: `http://${sink.node}/${name}` }),
    });
  for (const [n, name] of ["old", "new"].entries()) {
    await put(name);
    await call(`/edited?n=${n}`);
  }
  await gateway.admin("DELETE", "routes/edited");
  const calls = await received(2);
  expect(calls.map((one) => `${one.url} ${numbersIn([one])}`).sort()).toEqual(["/new 1", "/old 0"]);
});

it("a request is logged though its client left as soon as the node had it", async () => {
  const path = await route(logger(), "server", { upstream: { nodes: { [origin.namedNode]: 1 } } });
  await inTurn(10, () => {
    const client = new AbortController();
    origin.behave(() => client.abort());
    return gateway.raw(path, { signal: client.signal }).catch(() => {});
  });
  const statuses = (await received(10)).map(({ text }) => JSON.parse(text).response.status);
  expect(statuses).toEqual(repeat(10, () => 499));
});

it("a receiver that hangs holds up no request, and is cut off", async () => {
  sink.behave("hang");
  const path = await route(logger({ timeout: 1, auth_header: "hush" }));
  expect(statusesOf(await inTurn(20, () => call(path)))).toEqual(repeat(20, () => 200));
  await expect.poll(() => sink.requests.filter(({ aborted }) => aborted).length).toBe(20);
  const drop = { plugin: "http-logger", reason: "failed", cause: "no answer within 1000 ms" };
  await expect.poll(() => logged(gateway, "entries_dropped")[0]).toMatchObject(drop);
  expect(gateway.logs.join()).not.toContain("hush");
});

it("the items of a batch request are logged once they have all been served", async () => {
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
  const path = await route(logger({ log_format: { n: "$arg_n" } }));
  const pipeline = repeat(8, (n) => ({ method: "POST", path: `${path}?n=${n}` }));
  const { body } = await call("/apisix/batch-requests", { method: "POST", body: JSON.stringify({ pipeline }) });
  expect(statusesOf(body)).toEqual(repeat(8, () => 200));
  const calls = await received(8);
  expect(numbersIn(calls).sort()).toEqual(repeat(8, (n) => n));
  expect(calls[0].time).toBeGreaterThanOrEqual(origin.requests.at(-1).time);
});

it("every line that a failing receiver does not get is counted for the fleet", async () => {
  await gateway.put("routes/metrics", METRICS_ROUTE);
  await gateway.put("plugin_metadata/loki-logger", { max_pending_entries: 10 });
  sink.behave(503);
  const config = { endpoint_addrs: [`http://${sink.node}`], max_retry_count: 1 };
  const path = await route({ "loki-logger": { ...config, inactive_timeout: 2 } });
  await Promise.all(repeat(25, () => call(path)));
  const dropped = async (labels) =>
    (await scrape(gateway)).sum("pulsegate_dropped_entries_total", { plugin: "loki-logger", ...labels });
  await expect.poll(() => dropped({}), { interval: 250 }).toBe(25);
  const offered = sink.requests.flatMap(({ body }) => JSON.parse(body).streams[0].values);
  expect(await dropped({ reason: "failed" })).toBe(offered.length / 2);
});

it("a logger whose secret is missing fails no request, and counts those that it misses", async () => {
  await gateway.put("routes/metrics", METRICS_ROUTE);
  const path = await route(logger({ auth_header: "$ENV://LOST" }));
  expect(statusesOf(await inTurn(3, () => call(path)))).toEqual([200, 200, 200]);
  const missed = async () =>
    (await scrape(gateway)).sum("pulsegate_dropped_entries_total", { plugin: "http-logger", reason: "not_started" });
  await expect.poll(missed, { interval: 250 }).toBe(3);
  expect(logged(gateway, "plugin_skipped")).toMatchObject([{ owner: `routes${path}`, plugin: "http-logger" }]);
  expect(sink.requests).toEqual([]);
});

it("a logger's filter refuses no request that can be read in two ways", async () => {
  const path = await route(logger({ include_resp_body: true, _meta: { filter: [["method", "==", "POST"]] } }));
  const { status } = await call(path, { method: "POST", headers: { "x-http-method-override": "PUT" } });
  expect([status, (await received()).length]).toEqual([200, 1]);
});

it("a receiver's endless reply is cut off long before the attempt's time is up", async () => {
  sink.behave((_request, response) => response.writeHead(500).write("x".repeat(100_000)));
  const config = { endpoint_addr: `http://${sink.node}`, user: "a", password: "", database: "b", logtable: "c" };
  await call(await route({ "clickhouse-logger": { ...config, batch_max_size: 1, timeout: 15 } }));
  const drop = { plugin: "clickhouse-logger", cause: "the receiver answered 500" };
  await expect.poll(() => logged(gateway, "entries_dropped").at(-1)).toMatchObject(drop);
});
