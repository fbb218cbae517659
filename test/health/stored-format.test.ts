import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { Platform } from "../simulation/platform.ts";
import { buildProduct } from "../simulation/product.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import { checkedUpstream } from "./setup.ts";

const dump = await readFile(new URL("../fixtures/upstream-health-format-1.sql", import.meta.url), "utf8");
const posted = [];
const gateway = useServer(() =>
  startFaultyGateway({
    serviceBindings: { NODES: () => new Response(null, { status: 418 }) },
    workerOptions: {
      outboundService: async (request) => {
        posted.push({ url: request.url, ...(await request.json()) });
        return new Response();
      },
    },
  }),
);

const sqlOf = (name) => (statement) => gateway.objectSql("UpstreamHealth", name, statement);

test("storage of format 1 opens with its settings, verdict, events and unsent notice", async () => {
  const name = "upstreams/stored";
  const call = (method, ...args) => gateway.callObject("UPSTREAM_HEALTH", name, method, ...args);
  await sqlOf(name)(`DROP TABLE IF EXISTS checker; DROP TABLE IF EXISTS format; ${dump.trim()}`);
  await call("crash");

  const verdict = await call("sync", { reports: [] });
  expect(verdict.revision).toBe(7);
  expect(verdict.nodes).toMatchObject([
    { id: "dead.internal:8000", status: "unhealthy", override: null },
    { id: "drained.internal:8000", status: "healthy", override: "unhealthy" },
  ]);
  const { running, nodes, events } = await call("inspect", { name, revision: 0 });
  expect(running).toBe(true);
  expect(nodes.map(({ health }) => health.counter.tcp_failure)).toEqual([0, 2, 0]);
  expect(events.map(({ cause }) => cause)).toEqual(["override: unhealthy", "probe: connection failed"]);
  await expect.poll(() => posted[0]).toMatchObject({ url: "https://hooks.test/health", node: "dead.internal:8000" });
});

test("storage of a newer format is refused with the reason, and requests still succeed", async () => {
  const upstream = await checkedUpstream(gateway, {
    binding: "NODES",
    nodes: { "node.internal:80": 1 },
    checks: { passive: {} },
  });
  await upstream.entry();
  await sqlOf(upstream.name)("UPDATE format SET version = 2");
  await upstream.call("crash");

  await upstream.edit({ checks: { passive: { max_fails: 2 } } });
  expect((await gateway.fetch(`/${upstream.id}`)).status).toBe(418);
  expect(await gateway.control("GET", upstream.name)).toMatchObject({
    status: 503,
    body: { error_msg: expect.stringContaining("has format 2 and this release knows only 1") },
  });
});

// Miniflare reads storage through the object, which now refuses to start, so this one runs on the simulated platform.
test("storage of a newer format is never written to", async () => {
  const host = new Platform(await buildProduct(), 1).host("UpstreamHealth", "upstreams/stored");
  host.database.exec(`${dump} UPDATE format SET version = 2;`);
  const written = host.database.rowsWritten();
  const settings = { name: "upstreams/stored", revision: 8, deleted: true };
  for (const [method, argument] of [
    ["configure", settings],
    ["inspect", settings],
    ["sync", { settings, reports: [] }],
    ["alarm"],
  ])
    await expect(host.invoke(method, [argument])).rejects.toThrow("has format 2");
  expect(host.database.rowsWritten()).toBe(written);
  expect(host.usage.alarmWrites).toBe(0);
});

test("1,000 nodes with long names and a full history fit in rows of 2 MB, and open whole", async () => {
  const platform = new Platform(await buildProduct(), 1);
  const name = "upstreams/large";
  const host = platform.host("UpstreamHealth", name);
  const ids = Array.from({ length: 1000 }, (_, index) => `https://f.test/${index}/${"é😀".repeat(300)}`);
  const nodes = ids.map((id) => ({ weight: 1, function: { "aws-lambda": { function_uri: id } } }));
  const settings = {
    name,
    revision: 1,
    upstream: { nodes, checks: { passive: { max_fails: 1, fail_timeout: 3600 } } },
  };
  const reports = ids.map((node) => ({ node, outcome: "tcp_failure", times: 1, startedAt: platform.clock.now }));
  await host.invoke("sync", [{ settings, reports }]);
  const before = await host.invoke("inspect", [settings]);
  const sizes = () =>
    host.database
      .exec("SELECT octet_length(json) AS bytes FROM checker")
      .toArray()
      .map(({ bytes }) => bytes);
  expect(before.events).toHaveLength(200);
  expect(Math.max(...sizes())).toBeLessThan(2_000_000);
  expect(sizes().reduce((sum, bytes) => sum + bytes)).toBeGreaterThan(4_000_000);

  host.restart();
  expect(await host.invoke("inspect", [settings])).toEqual(before);
  await host.invoke("configure", [{ name, revision: 2, deleted: true }]);
  expect(sizes()).toHaveLength(1);
});
