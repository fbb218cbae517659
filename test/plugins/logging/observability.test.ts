import * as fc from "fast-check";
import parsePrometheus from "parse-prometheus-text-format";
import { beforeAll, describe, expect, it } from "vitest";
import { freshRecord } from "../../../src/health/checker/state.ts";
import { healthMetrics } from "../../../src/health/exposition.ts";
import { startFaultyGateway } from "../../support/faults.ts";
import { useOrigin, useServer } from "../../support/hooks.ts";
import { closedPort } from "../../support/origin.ts";
import { inTurn, logged } from "../support.ts";

const gateway = useServer(() => startFaultyGateway());
const [sound, broken] = [useOrigin(), useOrigin(500)];

const byName = (text) => Object.fromEntries(parsePrometheus(text).map(({ name, ...family }) => [name, family]));
const scrape = async () => byName(await (await gateway.fetch("/apisix/prometheus/metrics")).text());
const valuesOf = (family, labels) =>
  family.metrics
    .filter((sample) => Object.entries(labels).every(([name, value]) => sample.labels[name] === value))
    .map(({ value }) => Number(value));

describe("the metrics", () => {
  beforeAll(async () => {
    await gateway.put("routes/metrics", { uri: "/apisix/prometheus/metrics", plugins: { "public-api": {} } });
    const active = { always: true, healthy: { interval: 1 }, unhealthy: { interval: 1, http_failures: 1 } };
    await gateway.put("upstreams/pair", { nodes: { [sound.node]: 1, [broken.node]: 1 }, checks: { active } });
  });

  it("give each node's status, probe latency and transitions, and follow a drain", async () => {
    const of = ({ port }) => ({ name: "/apisix/upstreams/pair", ip: "127.0.0.1", port: String(port) });
    await expect.poll(async () => valuesOf((await scrape()).apisix_upstream_status, of(broken))).toEqual([0]);
    await expect.poll(async () => (await scrape()).pulsegate_upstream_probe_latency_seconds.metrics).toHaveLength(2);
    const metrics = await scrape();
    expect(valuesOf(metrics.apisix_upstream_status, of(sound))).toEqual([1]);
    expect(valuesOf(metrics.pulsegate_upstream_probe_latency_seconds, of(sound))[0]).toBeLessThanOrEqual(1);
    expect(metrics.pulsegate_upstream_transitions_total.type).toBe("COUNTER");
    expect(valuesOf(metrics.pulsegate_upstream_transitions_total, { ...of(broken), to: "unhealthy" })).toEqual([1]);

    await gateway.control("PUT", `upstreams/pair/nodes/${encodeURIComponent(sound.node)}`, { override: "unhealthy" });
    expect(valuesOf((await scrape()).apisix_upstream_status, of(sound))).toEqual([0]);
  });

  it("give the configuration's revision, in the text format", async () => {
    const revision = async () => Number((await scrape()).pulsegate_config_revision.metrics[0].value);
    const before = await revision();
    await gateway.put("routes/attached", {
      uri: "/attached",
      plugins: { prometheus: {} },
      upstream: { nodes: { [sound.node]: 1 } },
    });
    expect(await revision()).toBe(before + 1);
    expect((await gateway.raw("/attached")).status).toBe(200);
    expect((await gateway.raw("/apisix/prometheus/metrics")).headers["content-type"]).toBe(
      "text/plain; version=0.0.4; charset=utf-8",
    );
  });

  it("keep two functions on one host apart, and show no key", async () => {
    const node = (name) => ({
      weight: 1,
      function: { "azure-functions": { function_uri: `${sound.url}/${name}?code=hidden` } },
    });
    await gateway.put("upstreams/functions", { nodes: [node("a"), node("b")], checks: { passive: { max_fails: 1 } } });
    const metrics = await scrape();
    const samples = metrics.apisix_upstream_status.metrics.filter(({ labels }) => labels.name.endsWith("functions"));
    expect(samples.map(({ labels }) => labels.node)).toEqual([`${sound.url}/a`, `${sound.url}/b`]);
    expect(JSON.stringify(metrics)).not.toContain("hidden");
  });

  it("say which checker could not be read, and make up nothing for it", async () => {
    gateway.inject(({ type, name }) =>
      type === "UPSTREAM_HEALTH.inspect" && name === "upstreams/pair" ? { error: "down" } : undefined,
    );
    const metrics = await scrape();
    gateway.inject();
    expect(valuesOf(metrics.pulsegate_checker_reachable, { name: "/apisix/upstreams/pair" })).toEqual([0]);
    expect(valuesOf(metrics.apisix_upstream_status, { name: "/apisix/upstreams/pair" })).toEqual([]);
  });

  it("keep any text inside its label", async () => {
    const text = fc.string({ unit: fc.constantFrom(...'"\\\n{},= #nxé', "\n# TYPE ") });
    await fc.assert(
      fc.property(text, text, (name, id) => {
        const report = { name, rules: { nodes: [{ id, host: id, port: 1 }] }, nodes: [freshRecord(id)] };
        expect(byName(healthMetrics(1, [report]).join("")).apisix_upstream_status.metrics).toEqual([
          { labels: { name: `/apisix/${name}`, ip: id, port: "1", node: id }, value: "1" },
        ]);
      }),
    );
  });
});

describe("the request log", () => {
  const linesFor = (prefix) => logged(gateway, "request").filter(({ path }) => path.startsWith(prefix));

  it("has one line for a request, with its route, consumer, node, attempts and times, and no credential", async () => {
    const slow = (_request, response) => setTimeout(() => response.end(), 100);
    sound.behave(slow);
    const nodes = [broken, sound].map(({ port }, index) => ({ host: "127.0.0.1", port, weight: 1, priority: -index }));
    await gateway.put("consumers/ann", { username: "ann", plugins: { "key-auth": { key: "ann-secret" } } });
    await gateway.put("routes/logged", {
      uri: "/logged",
      plugins: { "key-auth": {} },
      upstream: { nodes, retry_on: { http_statuses: [500] } },
    });
    await gateway.fetch("/logged?apikey=ann-secret");
    sound.behave();

    await expect.poll(() => linesFor("/logged")).toHaveLength(1);
    const [{ gateway_ms, upstream_ms, ...line }] = linesFor("/logged");
    expect(line).toEqual({
      event: "request",
      method: "GET",
      host: "127.0.0.1",
      path: "/logged",
      client: "127.0.0.1",
      route: "logged",
      consumer: "ann",
      node: sound.node,
      status: 200,
      attempts: 2,
    });
    expect(upstream_ms).toBeGreaterThanOrEqual(95);
    expect(gateway_ms).toBeGreaterThanOrEqual(0);
    expect(gateway.logs.join()).not.toContain("ann-secret");
  });

  it("keeps a client's text inside its field, and logs a batch's items too", async () => {
    await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
    const path = '/odd/","status":200}%0a\u2028';
    await gateway.fetch("/apisix/batch-requests", { method: "POST", body: JSON.stringify({ pipeline: [{ path }] }) });
    await expect
      .poll(() => linesFor("/odd"))
      .toMatchObject([{ status: 404, route: null, consumer: null, node: null, attempts: 0 }]);
    expect(decodeURIComponent(linesFor("/odd")[0].path)).toBe(decodeURIComponent(path));
  });

  it.each([
    ["0", 0, 0],
    ["0.5", 20, 80],
  ])("at LOG_SAMPLE_RATE %s holds %i to %i of 100 requests, and still every problem", async (rate, fewest, most) => {
    await gateway.restart({ vars: { LOG_SAMPLE_RATE: rate } });
    const plugins = { "key-auth": { anonymous_consumer: `missing-${rate}` } };
    await gateway.put("routes/problem", { uri: "/problem", plugins });
    await inTurn(100, () => gateway.raw(`/sampled/${rate}/`));
    await gateway.raw("/problem");
    await expect.poll(() => gateway.logs.join()).toContain(`missing-${rate}`);
    expect(linesFor(`/sampled/${rate}/`).length).toBeGreaterThanOrEqual(fewest);
    expect(linesFor(`/sampled/${rate}/`).length).toBeLessThanOrEqual(most);
  });

  it("holds every request that failed or was retried, whatever the sample", async () => {
    await gateway.restart({ vars: { LOG_SAMPLE_RATE: "0" } });
    const dead = `127.0.0.1:${await closedPort()}`;
    const nodes = {
      "/failed": { [dead]: 1 },
      "/retried": { [dead]: 1, [sound.node]: 1 },
      "/well": { [sound.node]: 1 },
    };
    for (const path of ["/well", "/failed", "/retried"]) {
      await gateway.put("routes/always", { uri: path, upstream: { type: "failover", nodes: nodes[path] } });
      await gateway.raw(path);
    }
    await expect.poll(() => linesFor("/retried")).toMatchObject([{ status: 200, attempts: 2 }]);
    expect([linesFor("/failed"), linesFor("/well")]).toMatchObject([[{ status: 502 }], []]);

    const plugins = { "response-rewrite": { status_code: 200 } };
    await gateway.put("routes/always", { uri: "/masked", plugins, upstream: { nodes: { [broken.node]: 1 } } });
    await gateway.raw("/masked");
    await expect.poll(() => linesFor("/masked")).toMatchObject([{ status: 200, attempts: 1 }]);
  });
});
