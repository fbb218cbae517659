import { beforeAll, describe, expect, it, vi } from "vitest";
import { prometheus } from "../../src/plugins/logging/prometheus.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { askTraffic, METRICS_ROUTE, scrape, send, traffic } from "./support.ts";

const origin = useOrigin((request, response) => {
  response.statusCode = Number(request.headers["x-status"] ?? 200);
  setTimeout(() => response.end("0123456789"), Number(request.headers["x-delay"] ?? 0));
});
const failing = useOrigin(503);
const silent = useOrigin("hang");
const gateway = useGateway({ vars: { PULSE_INTERVAL: "0.1" } });

const to = (...servers) => ({ type: "failover", nodes: Object.fromEntries(servers.map(({ node }) => [node, 1])) });
const route = (id, fields = {}) =>
  gateway.put(`routes/${id}`, { uri: `/${id}`, upstream: to(origin), plugins: { prometheus: {} }, ...fields });

/** The scrape in which the route's requests have all arrived. */
async function counted(id, requests) {
  await expect.poll(async () => (await scrape(gateway)).sum("apisix_http_status", { route: id })).toBe(requests);
  return scrape(gateway);
}

async function trafficOf(id, requests) {
  await expect.poll(async () => (await traffic(gateway, `?route=${id}`)).total.requests).toBe(requests);
  return traffic(gateway, "?limit=100");
}

beforeAll(() => gateway.put("routes/metrics", METRICS_ROUTE));

describe("the prometheus plugin", () => {
  it("counts a request under APISIX's names and labels", async () => {
    await gateway.put("services/shop", { name: "Shop", hosts: ["*.shop.test"], upstream: to(origin) });
    await gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: "adas-key" } } });
    await gateway.put("routes/orders", {
      uri: "/orders/:id",
      service_id: "shop",
      plugins: { prometheus: {}, "key-auth": {} },
    });
    const headers = { host: "eu.shop.test", apikey: "adas-key", "x-delay": "60" };
    expect(
      (
        await gateway.raw("/orders/7", {
          method: "POST",
          headers: { ...headers, "content-length": "5" },
          body: "hello",
        })
      ).status,
    ).toBe(200);

    const { text, sum } = await counted("orders", 1);
    const path =
      'service="shop",consumer="ada",node="127.0.0.1",request_type="traditional_http",request_llm_model="",llm_model=""';
    expect(text).toContain(
      `apisix_http_status{code="200",route="orders",matched_uri="/orders/:id",matched_host="*.shop.test",${path},response_source="upstream"} 1\n`,
    );
    expect(text).toContain(`apisix_bandwidth{type="ingress",route="orders",${path}} 5\n`);
    expect(text).toContain(`apisix_bandwidth{type="egress",route="orders",${path}} 10\n`);
    expect(text).toContain(`apisix_http_latency_bucket{type="upstream",route="orders",${path},le="50"} 0\n`);
    expect(text).toContain(`apisix_http_latency_bucket{type="upstream",route="orders",${path},le="+Inf"} 1\n`);
    const time = (type) => sum("apisix_http_latency_sum", { route: "orders", type });
    expect(time("request")).toBe(time("upstream") + time("apisix"));
  });

  it("says who answered", async () => {
    await route("guarded", { plugins: { prometheus: {}, "key-auth": {} } });
    await route("dead", { upstream: { nodes: { [`127.0.0.1:${await closedPort()}`]: 1 } } });
    await route("ill", { upstream: to(failing) });
    for (const id of ["guarded", "dead", "ill"]) await send(gateway, `/${id}`);

    const { find } = await counted("ill", 1);
    const labels = (id) => find("apisix_http_status", { route: id })[0].labels;
    expect(labels("guarded")).toMatchObject({ code: "401", node: "", response_source: "apisix" });
    expect(labels("dead")).toMatchObject({ code: "502", node: "127.0.0.1", response_source: "nginx" });
    expect(labels("ill")).toMatchObject({ code: "503", response_source: "upstream" });
    const types = find("apisix_http_latency_count", { route: "guarded" }).map(({ labels }) => labels.type);
    expect(types).toEqual(["request", "apisix"]);
  });

  it("leaves out a route without the plugin, and one that its filter passes over", async () => {
    await route("plain", { plugins: {} });
    await route("filtered", { plugins: { prometheus: { _meta: { filter: [["arg_count", "==", "yes"]] } } } });
    for (const path of ["/plain", "/filtered", "/filtered?count=yes"]) await send(gateway, path);
    expect((await counted("filtered", 1)).find("apisix_http_status", { route: "plain" })).toEqual([]);
  });

  it("counts once under a global rule, with the route's settings, and lets no client make a series", async () => {
    await gateway.put("global_rules/all", { plugins: { prometheus: {} } });
    await route("named", { name: 'The "named" one', uri: "/named/*", plugins: { prometheus: { prefer_name: true } } });
    for (let index = 0; index < 20; index++) {
      const init = { method: index % 2 ? "GET" : "DELETE", headers: { host: `h${index}.test` } };
      for (const path of [`/nowhere/${index}`, `/named/${index}?q=${index}`]) await gateway.raw(path, init);
    }
    await gateway.admin("DELETE", "global_rules/all");

    const { find } = await counted('The "named" one', 20);
    expect(find("apisix_http_status", { matched_uri: "/named/*" })).toHaveLength(1);
    expect(find("apisix_http_status", { route: "" })).toMatchObject([{ labels: { code: "404" }, value: 20 }]);
  });

  it("empties the labels that its metadata disables, and refuses those that it cannot", async () => {
    const write = (labels) => gateway.admin("PUT", "plugin_metadata/prometheus", { disabled_labels: labels });
    for (const wrong of [{ http_status: ["code"] }, { bandwidth: ["type"] }, { http_status: ["nod"] }, { status: [] }])
      expect((await write(wrong)).status).toBe(400);
    await write({ http_status: ["node", "matched_uri"], http_latency: ["node"] });
    await route("fewer");
    await send(gateway, "/fewer");
    await gateway.admin("DELETE", "plugin_metadata/prometheus");

    const { find } = await counted("fewer", 1);
    const labels = (name) => find(name, { route: "fewer" })[0].labels;
    expect(labels("apisix_http_status")).toMatchObject({ node: "", matched_uri: "" });
    expect([labels("apisix_http_latency_sum").node, labels("apisix_bandwidth").node]).toEqual(["", "127.0.0.1"]);
  });
});

it("metadata that an earlier release stored unchecked fails no route", () => {
  const metadata = () => prometheus.metadataSchema.parse({ disabled_labels: "node" });
  const measure = vi.fn();
  prometheus.create({ prefer_name: true }, { metadata }).log({ measure });
  expect(measure.mock.calls).toEqual([[{ preferName: true }]]);
});

describe("without any plugin", () => {
  it("a retry is an error of the node and not of the route", async () => {
    await gateway.put("upstreams/pair", { ...to(failing, origin), retry_on: { http_statuses: [503] } });
    await gateway.put("routes/retried", { uri: "/retried", upstream_id: "pair" });
    expect(await send(gateway, "/retried", 3)).toEqual([200, 200, 200]);

    const { routes, nodes } = await trafficOf("retried", 3);
    expect(routes.find(({ route }) => route === "retried")).toMatchObject({ errors: 0, retries: 3, hedges: 0 });
    const of = (server) => nodes.find(({ upstream, node }) => upstream === "upstreams/pair" && node === server.node);
    expect(of(failing)).toMatchObject({ requests: 3, errors: 3, retries: 0 });
    expect(of(origin)).toMatchObject({ requests: 3, errors: 0, retries: 3 });
    expect((await scrape(gateway)).sum("pulsegate_retries_total", { route: "retried" })).toBe(3);
  });

  it("a hedge is no retry, and the attempt that it overtook is no error", async () => {
    await route("hedged", { plugins: {}, upstream: { ...to(silent, origin), hedge: { delay: 0.05 } } });
    expect(await send(gateway, "/hedged")).toEqual([200]);

    await trafficOf("hedged", 1);
    const { nodes, total } = await traffic(gateway, "?upstream=routes/hedged");
    expect(total).toMatchObject({ requests: 2, errors: 0, client_errors: 0, retries: 0, hedges: 1 });
    expect(nodes.find(({ hedges }) => hedges === 1).node).toBe(origin.node);
    const { sum } = await scrape(gateway);
    expect(["hedges", "retries"].map((name) => sum(`pulsegate_${name}_total`, { route: "hedged" }))).toEqual([1, 0]);
  });

  it("a client that gives up on a silent node is counted for the route and the node, as nobody's error", async () => {
    // A call over a socket hears of the client's leaving from its start.
    await route("left", { upstream: to(silent) });
    await silent.restore();
    const leaving = new AbortController();
    const request = gateway.raw("/left", { signal: leaving.signal }).catch(() => {});
    await expect.poll(() => silent.requests).toHaveLength(1);
    leaving.abort();
    await request;

    expect((await counted("left", 1)).sum("apisix_http_status", { route: "left", code: "499" })).toBe(1);
    for (const query of ["?route=left", "?upstream=routes/left"])
      expect((await traffic(gateway, query)).total).toMatchObject({ requests: 1, errors: 0, client_errors: 0 });
  });

  it("/v1/traffic gives the hour and the day", async () => {
    await route("mixed", { plugins: {} });
    await send(gateway, "/mixed", 4);
    await send(gateway, "/mixed", 2, { headers: { "x-status": "404" } });
    await send(gateway, "/mixed", 1, { headers: { "x-status": "500", "x-delay": "150" } });
    await trafficOf("mixed", 7);

    for (const [range, step, span] of [
      ["hour", 10, 3600],
      ["day", 300, 86_400],
    ]) {
      const report = await traffic(gateway, `?route=mixed&range=${range}`);
      expect([report.step, report.to - report.from, report.nodes]).toEqual([step, span, []]);
      expect(report.routes).toEqual([{ route: "mixed", ...report.total }]);
      expect(report.total).toMatchObject({ requests: 7, client_errors: 2, errors: 1 });
      expect(report.total.p99).toBeGreaterThan(125);
      expect(report.total.points.reduce((sum, { requests }) => sum + requests, 0)).toBe(7);
      for (const { time } of report.total.points) expect(time % step).toBe(0);
    }
  });
});

describe("/v1/traffic", () => {
  it("is for a gateway key alone", async () => {
    expect((await gateway.fetch("/v1/traffic")).status).toBe(401);
    expect((await askTraffic(gateway, "", "a-wrong-key")).status).toBe(401);
  });

  it.each([
    ["?range=week", "range must be hour or day"],
    ["?since=yesterday", "since must be a time in Unix seconds"],
    [`?since=${Date.now()}`, "since must be a time in Unix seconds"],
    ["?limit=101", "limit must be a whole number from 0 to 100"],
    ["?limit=", "limit must be a whole number from 0 to 100"],
    ["?rout=1", "the parameters are range, since, route, upstream, node and limit"],
    ["?route=1&node=a:80", "route cannot be combined with upstream or node"],
  ])("refuses %s", async (query, message) => {
    const response = await askTraffic(gateway, query);
    expect([response.status, await response.json()]).toEqual([400, { error_msg: `invalid query: ${message}` }]);
  });
});

describe("a project without RELAY", () => {
  const bare = useGateway({ relays: false });

  it("serves its routes and health metrics, and is told which lines to add", async () => {
    await bare.put("routes/metrics", METRICS_ROUTE);
    await bare.put("routes/1", { uri: "/1", upstream: to(origin), plugins: { prometheus: {} } });
    expect(await send(bare, "/1")).toEqual([200]);

    const response = await askTraffic(bare);
    expect(response.status).toBe(501);
    expect((await response.json()).error_msg).toContain('new_sqlite_classes = ["Relay"]');
    const { text, sum, find } = await scrape(bare);
    expect(text).toContain('# class_name = "Relay"\n');
    expect(find("pulsegate_totals_reachable")).toMatchObject([{ value: 0 }]);
    expect(sum("pulsegate_config_revision")).toBe(2);
  });
});
