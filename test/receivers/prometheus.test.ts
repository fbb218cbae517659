import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { closedPort } from "../support/origin.ts";
import { temporaryDirectory } from "../support/project.ts";
import { METRICS_PATH, scrape, send } from "../telemetry/support.ts";

const [sound, broken] = [useOrigin(), useOrigin(503)];
const gateway = useGateway();
const PASSWORD = "a-long-random-password";
const AWKWARD_NAME = 'Ord"ers\\ \né';

beforeAll(async () => {
  await gateway.put("routes/metrics", { uri: METRICS_PATH, plugins: { "public-api": {} } });
  await gateway.put("consumers/prometheus", {
    username: "prometheus",
    plugins: { "basic-auth": { username: "prometheus", password: PASSWORD } },
  });
  await gateway.put("routes/guarded", {
    uri: "/guarded",
    plugins: { "public-api": { uri: METRICS_PATH }, "basic-auth": {} },
  });
  await gateway.put("routes/orders", {
    uri: "/orders",
    name: AWKWARD_NAME,
    plugins: { prometheus: { prefer_name: true }, "limit-count": { count: 15, time_window: 3600, rejected_code: 429 } },
    upstream: {
      type: "failover",
      nodes: { [broken.node]: 1, [sound.node]: 1 },
      retry_on: { http_statuses: [503] },
      checks: { passive: { unhealthy: { http_failures: 3 } } },
    },
  });
  await send(gateway, "/orders", 20);
});

test("promtool finds fault only with the two counter names that are APISIX's", async () => {
  await expect.poll(async () => (await scrape(gateway)).sum("apisix_http_status")).toBe(20);
  const { stderr } = spawnSync("promtool", ["check", "metrics"], {
    input: (await scrape(gateway)).text,
    encoding: "utf8",
  });
  expect(stderr.trim().split("\n")).toEqual([
    'apisix_bandwidth counter metrics should have "_total" suffix',
    'apisix_http_status counter metrics should have "_total" suffix',
  ]);
});

async function startPrometheus() {
  const directory = temporaryDirectory();
  const address = `127.0.0.1:${await closedPort()}`;
  const job = {
    job_name: "gateway",
    scrape_interval: "1s",
    metrics_path: "/guarded",
    basic_auth: { username: "prometheus", password: PASSWORD },
    static_configs: [{ targets: [new URL(gateway.url).host] }],
  };
  writeFileSync(join(directory, "prometheus.yml"), JSON.stringify({ scrape_configs: [job] }));
  const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
  const server = spawn("prometheus", flags, { cwd: directory, stdio: "ignore" });
  await once(server, "spawn");
  onTestFinished(async () => void (server.kill() && (await once(server, "exit"))));
  return async (query) => {
    const { data } = await (await fetch(`http://${address}/api/v1/query?${new URLSearchParams({ query })}`)).json();
    return data.result.map(({ metric, value: [, value] }) => ({ ...metric, value: Number(value) }));
  };
}

test("Prometheus answers the queries of a dashboard, and sees no reset when the gateway restarts", async () => {
  const ask = await startPrometheus();
  const byCode = () => ask("sort_desc(sum by (route, code) (apisix_http_status))");
  await expect.poll(byCode).toEqual([
    { route: AWKWARD_NAME, code: "200", value: 15 },
    { route: AWKWARD_NAME, code: "429", value: 5 },
  ]);
  const [median] = await ask('histogram_quantile(0.5, sum by (le) (apisix_http_latency_bucket{type="upstream"}))');
  expect(median.value).toBeGreaterThan(0);
  expect(await ask('sum(apisix_http_latency_count{type="upstream"})')).toEqual([{ value: 15 }]);
  expect(await ask("sum by (plugin) (pulsegate_limit_rejections_total)")).toEqual([
    { plugin: "limit-count", value: 5 },
  ]);
  expect(await ask("sum(pulsegate_retries_total)")).toEqual([{ value: broken.requests.length }]);
  await expect
    .poll(() => ask("pulsegate_upstream_ejections_total > 0"))
    .toMatchObject([{ node: broken.node, value: 1 }]);

  await gateway.restart();
  await send(gateway, "/orders", 2);
  await expect.poll(byCode).toMatchObject([{ value: 15 }, { value: 7 }]);
  expect(await ask("sum(resets(apisix_http_status[5m]))")).toEqual([{ value: 0 }]);
});
