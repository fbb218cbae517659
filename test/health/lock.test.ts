import { expect, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useServer } from "../support/hooks.ts";
import {
  checkedUpstream,
  expectNoProbes,
  expectOneStream,
  moreProbes,
  probesOf,
  quickProbes,
  startOrigins,
  trafficOf,
  weightsOf,
} from "./setup.ts";

const gateway = useServer(() => startFaultyGateway({ isolates: 3 }));

/** Probed because of one request, with `bad` already found out. */
async function withDeadNode(fields = {}) {
  const [good, bad] = await startOrigins("echo", 500);
  const checks = { active: quickProbes(fields) };
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(good, bad), checks });
  await upstream.request();
  await upstream.becomes(bad, "unhealthy");
  return { upstream, good, bad, checks };
}

async function expectStopped(upstream, ...origins) {
  await expect.poll(async () => (await upstream.stored()).settings).toBeUndefined();
  await expectNoProbes(...origins);
  expect(await upstream.call("readAlarm")).toBeNull();
}

test("checks off stops probes and leaves no alarm; on again resumes them with no request", async () => {
  const { upstream, good, bad } = await withDeadNode({ healthy: { interval: 3600 } });
  await expect.poll(() => upstream.call("readAlarm")).not.toBeNull();
  await upstream.edit({ checks: undefined });
  await expectStopped(upstream, good, bad);
  await Promise.all([moreProbes(good, 1), upstream.edit({})]);
});

test("fifty cycles of off and on, from different isolates, end with one probe stream", async () => {
  const { upstream, good } = await withDeadNode();
  for (let turn = 0; turn < 100; turn++) {
    const isolate = gateway.isolates[turn % 3];
    await upstream.edit(turn % 2 === 0 ? { checks: undefined } : {}, isolate);
    // This one is a write behind, so it offers the object the opposite settings.
    await upstream.request(gateway.isolates[(turn + 2) % 3]);
  }
  await moreProbes(good, 2);
  const since = Date.now();
  await moreProbes(good, 4);
  expectOneStream(good, since);
});

test("a removed node's state is purged with checks off, and with passive checks only", async () => {
  const { upstream, good, bad } = await withDeadNode();
  const storedNodes = async () => (await upstream.stored()).state.nodes.map(({ id }) => id);
  await upstream.edit({ nodes: weightsOf(good), checks: undefined });
  await expect.poll(storedNodes).toEqual([]);

  const checks = { passive: { max_fails: 1, fail_timeout: 3600 } };
  await upstream.edit({ checks });
  await upstream.reached();
  await upstream.becomes(bad, "unhealthy");
  await upstream.edit({ nodes: weightsOf(good), checks });
  await expect.poll(storedNodes).toEqual([good.node]);
  await expect.poll(() => upstream.call("readAlarm")).toBeNull();
});

test("a deleted upstream's object keeps only a revision, refuses stale isolates, and serves the id again", async () => {
  const { upstream, good, bad } = await withDeadNode({ always: true });
  const { settings } = await upstream.stored();
  await gateway.admin("DELETE", `${upstream.name}?force=true`);
  await expect.poll(async () => (await upstream.stored()).settings).toBeUndefined();

  const verdict = await upstream.call("sync", { settings, reports: [] });
  expect(verdict.revision).toBeGreaterThan(settings.revision);
  await expectStopped(upstream, good, bad);
  expect(await upstream.stored()).toEqual({
    state: { revision: verdict.revision, lastTrafficAt: 0, nodes: [], events: [], notices: [] },
  });

  bad.behave("echo");
  await upstream.edit({});
  await moreProbes(bad, 1);
  expect(await upstream.events()).toEqual([]);
  await upstream.settlesOn([good, bad]);
});

test("a stale isolate cannot undo an edit", async () => {
  const { upstream, good } = await withDeadNode();
  const { settings } = await upstream.stored();
  await upstream.edit({ nodes: weightsOf(good) });
  await expect.poll(async () => (await upstream.stored()).state.nodes).toHaveLength(1);
  await upstream.call("sync", { settings, reports: [] });
  expect((await upstream.stored()).state.nodes).toHaveLength(1);
});

test.for([
  ["a crash", (upstream) => upstream.call("crash")],
  ["an eviction", ({ name }) => gateway.evict("UpstreamHealth", name)],
  ["a restart of the runtime", () => gateway.restart()],
])("%s neither ends probing nor forgets a verdict", async ([, disturb]) => {
  const { upstream, good, bad } = await withDeadNode({ unhealthy: { interval: 3600, http_failures: 1 } });
  // A status in neither list: a forgotten verdict could not be found again.
  bad.behave(418);
  await disturb(upstream);
  await moreProbes(good, 2);
  expect((await upstream.node(bad)).status).toBe("unhealthy");
});

test("a lost alarm is restored by the next request", async () => {
  const { upstream, good, bad } = await withDeadNode();
  let isLost = false;
  gateway.inject(({ type, name }) => {
    if (type !== "UPSTREAM_HEALTH.alarm" || name !== upstream.name) return undefined;
    isLost = true;
    return { lose: true };
  });
  await expect.poll(() => isLost).toBe(true);
  await expectNoProbes(good, bad);
  gateway.inject();
  await upstream.request();
  await moreProbes(good, 3);
  expect((await upstream.node(bad)).status).toBe("unhealthy");
});

test("a throw inside a round neither ends probing nor loses the verdict", async () => {
  const { upstream, good, bad } = await withDeadNode();
  const sql = (statement) => gateway.objectSql("UpstreamHealth", upstream.name, statement);
  await sql("ALTER TABLE checker RENAME TO hidden");
  bad.behave("echo");
  await expect.poll(() => gateway.logs.join()).toMatch(/alarm_failed.*no such table/);
  await moreProbes(good, 1);
  await sql("ALTER TABLE hidden RENAME TO checker");
  await expect
    .poll(async () => (await upstream.stored()).state.events[0])
    .toMatchObject({ node: bad.node, to: "healthy" });
});

test("a probe that is under way at an edit is abandoned, and its answer ignored", async () => {
  const held = [];
  const [origin] = await startOrigins((request, response) =>
    request.url.endsWith("old") ? held.push(response) : response.end(),
  );
  const checksAt = (path) => ({ active: quickProbes({ always: true, timeout: 60, http_path: path }) });
  const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: checksAt("/status/old") });
  await expect.poll(() => held.length).toBe(1);
  await upstream.edit({ checks: checksAt("/status/new") });
  await expect.poll(() => probesOf(origin).at(-1).url).toBe("/status/new");
  held[0].writeHead(500).end();
  await moreProbes(origin, 1);
  expect(probesOf(origin)[0].aborted).toBe(true);
  expect(await upstream.events()).toEqual([]);
});

test("a dead node gets no request while nodes, weights and thresholds are edited", async () => {
  const { upstream, good, bad, checks } = await withDeadNode();
  const [added] = await startOrigins("echo");
  await upstream.settlesOn([good]);
  bad.behave(418);
  const before = trafficOf(bad).length;

  let isEditing = true;
  const traffic = (async () => {
    while (isEditing) await upstream.request();
  })();
  for (let edit = 1; edit <= 12; edit++) {
    await upstream.edit({
      nodes: { ...(edit % 2 === 0 && weightsOf(added)), [bad.node]: edit * 10, [good.node]: 1 },
      checks: { active: { ...checks.active, unhealthy: { http_failures: edit } } },
    });
    await upstream.request();
  }
  isEditing = false;
  await traffic;
  expect(trafficOf(bad)).toHaveLength(before);
  expect(await upstream.events()).toHaveLength(1);
});
