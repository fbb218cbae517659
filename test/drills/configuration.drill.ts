import { setTimeout as pause } from "node:timers/promises";
import { expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { underLoad } from "./load.ts";

const gateway = useGateway({ isolates: 4, discardLogs: true });
const servers = [useOrigin(), useOrigin()];
const dead = useOrigin("hang");

test("rewritten ten times a second, no request fails, no isolate goes back, a dead node stays out, and all converge", async () => {
  const checks = { active: { http_path: "/status", unhealthy: { timeouts: 1 }, always: true } };
  const write = (version) =>
    gateway.isolates[version % 2].put("configs", {
      upstreams: [
        {
          id: "1",
          checks,
          nodes: Object.fromEntries(
            [...servers, dead].map((server, index) => [server.namedNode, 1 + ((version + index) % 3)]),
          ),
        },
      ],
      routes: [
        {
          id: "1",
          uri: "/app",
          upstream_id: "1",
          plugins: { "proxy-rewrite": { headers: { set: { "x-version": String(version) } } } },
        },
      ],
    });
  await write(0);
  await expect.poll(async () => (await gateway.control("GET", "upstreams/1")).body.nodes[2].status).toBe("unhealthy");
  for (const isolate of gateway.isolates) await expect.poll(async () => (await isolate.fetch("/app")).status).toBe(200);
  dead.requests.length = 0;

  const WRITES = 300;
  const seen = gateway.isolates.map(() => []);
  const clients = gateway.isolates.map((isolate, index) => async () => {
    const reply = await isolate.fetch("/app");
    expect(reply.status).toBe(200);
    seen[index].push(Number((await reply.json()).headers["x-version"]));
  });
  await underLoad(clients, 120, async () => {
    const startedAt = Date.now();
    for (let version = 1; version <= WRITES; version++)
      await Promise.all([write(version), pause(startedAt + version * 100 - Date.now())]);
    console.log(`${WRITES} writes in ${Date.now() - startedAt} ms, beside ${seen.flat().length} requests`);
    await expect.poll(() => seen.map((versions) => versions.at(-1))).toEqual(Array(4).fill(WRITES));
  });

  for (const versions of seen) expect(versions.filter((version, index) => version < versions[index - 1])).toEqual([]);
  expect(dead.requests.filter(({ url }) => url === "/app")).toEqual([]);
});

test("killed with SIGKILL during writes, the runtime loses no acknowledged write, and probes again unasked", async () => {
  await gateway.put("configs", {
    upstreams: [
      { id: "1", nodes: { [servers[0].namedNode]: 1 }, checks: { active: { http_path: "/status", always: true } } },
    ],
  });
  const acknowledged = [];
  let written = 0;
  for (let round = 0; round < 5; round++) {
    const writers = gateway.isolates.map((isolate) => async () => {
      const id = `r${written++}`;
      const reply = await isolate
        .admin("PUT", `routes/${id}`, { uri: `/${id}`, upstream_id: "1" })
        .catch(() => undefined);
      if (reply?.status === 201) acknowledged.push(id);
    });
    const before = acknowledged.length;
    await underLoad(writers, 30, async () => {
      await expect.poll(() => acknowledged.length).toBeGreaterThan(before + 20);
      await pause(Math.random() * 1200);
      process.kill(gateway.pid, "SIGKILL");
    });
    await gateway.restart();

    // Nothing has called an object yet: only their stored alarms can bring these about.
    servers[0].requests.length = 0;
    await expect.poll(() => servers[0].requests.some(({ url }) => url === "/status")).toBe(true);
    for (const isolate of gateway.isolates)
      await expect.poll(async () => (await isolate.fetch(`/${acknowledged.at(-1)}`)).status).toBe(200);
    const stored = new Set((await gateway.admin("GET", "routes")).body.list.map(({ value }) => value.id));
    expect(acknowledged.filter((id) => !stored.has(id))).toEqual([]);
  }
  console.log(`${acknowledged.length} acknowledged writes over 5 kills`);
});
