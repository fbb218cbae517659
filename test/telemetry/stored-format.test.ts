import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { Totals } from "../../src/telemetry/totals/totals.ts";
import { memoryDatabase } from "../simulation/database.ts";
import { useGateway } from "../support/hooks.ts";
import { METRICS_ROUTE, scrape } from "./support.ts";

const dump = readFileSync(new URL("../fixtures/traffic-totals-format-1.sql", import.meta.url), "utf8").trim();
const WRITTEN_AT = Date.UTC(2026, 11, 1, 2);
const gateway = useGateway();

test("counters of format 1 are served as they were stored", async () => {
  await gateway.objectSql("Relay", "totals", dump);
  await gateway.put("routes/metrics", METRICS_ROUTE);
  const { find, sum } = await scrape(gateway);

  const labels = { route: "orders", service: "shop", consumer: "ada", node: "b.test" };
  expect(
    find("apisix_http_status", { ...labels, matched_uri: "/orders/*", response_source: "upstream" }),
  ).toMatchObject([
    { labels: { code: "200", matched_host: "*.shop.test" }, value: 1 },
    { labels: { code: "404" }, value: 1 },
  ]);
  expect(sum("apisix_http_latency_sum", { ...labels, type: "upstream" })).toBe(340);
  expect(sum("apisix_http_latency_bucket", { ...labels, type: "request", le: "50" })).toBe(1);
  expect(sum("apisix_bandwidth", { ...labels, type: "egress" })).toBe(200);
  expect([sum("pulsegate_hedges_total", { route: "orders" }), sum("apisix_http_requests_total")]).toEqual([1, 2]);
});

test("steps of format 1 give the same hour and day", () => {
  const sql = memoryDatabase();
  sql.exec(dump);
  const totals = new Totals({ sql, transactionSync: sql.transactionSync }, () => WRITTEN_AT);

  expect(totals.traffic({ range: "day", limit: 1 }).routes[0].points).toEqual([
    {
      time: WRITTEN_AT / 1000 - 7200,
      requests: 1,
      errors: 0,
      client_errors: 0,
      retries: 1,
      hedges: 0,
      p50: 45,
      p99: 45,
    },
    { time: WRITTEN_AT / 1000, requests: 1, errors: 0, client_errors: 1, retries: 0, hedges: 1, p50: 285, p99: 285 },
  ]);
  expect(totals.traffic({ range: "day", limit: 0 }).nodes).toMatchObject([
    { upstream: "upstreams/web", node: "a.test:80", requests: 2, errors: 1 },
    { upstream: "upstreams/web", node: "b.test:80", requests: 2, errors: 0 },
  ]);
  expect(totals.traffic({ range: "hour", limit: 0 }).total.requests).toBe(1);
});
