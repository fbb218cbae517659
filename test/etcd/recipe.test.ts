// The recipe of docs/etcd.md, against a real cluster.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { PROJECT_ROOT } from "../support/bundle.ts";
import { startGateway } from "../support/gateway.ts";
import { startCluster } from "./cluster.ts";

/** What the page tells clients to allow. */
const CLIENT_TIMEOUT = 10_000;

const page = readFileSync(join(PROJECT_ROOT, "docs/etcd.md"), "utf8");
const [upstream, ...routes] = page.match(/(?<=```json\n)[^`]+/g).map((text) => JSON.parse(text));

async function startRecipe() {
  const cluster = await startCluster();
  const gateway = await startGateway({ isolates: 2 });
  onTestFinished(() => gateway.stop());
  const nodes = Object.fromEntries(cluster.members.map(({ node }) => [node, 1]));
  // A write brings an isolate up to date at once.
  for (const isolate of gateway.isolates) {
    await isolate.put("upstreams/etcd", { ...upstream, nodes });
    for (const [index, route] of routes.entries()) await isolate.put(`routes/etcd${index}`, route);
  }
  return { cluster, gateway };
}

async function call(isolate, path: string, body) {
  const init = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(CLIENT_TIMEOUT) };
  const response = await isolate.fetch(`/v3/${path}`, init);
  if (response.status !== 200) throw new Error(`${path} gave ${response.status}: ${await response.text()}`);
  return response.json();
}

/** Four clients that each write a new key and read it back, until stopped. */
function startClients({ isolates }) {
  const seen = { rounds: [0, 0, 0, 0], failures: [], slowest: 0 };
  let isStopped = false;
  const timed = async (...args: Parameters<typeof call>) => {
    const startedAt = Date.now();
    const reply = await call(...args);
    seen.slowest = Math.max(seen.slowest, Date.now() - startedAt);
    return reply;
  };
  const clients = seen.rounds.map(async (_, client) => {
    const isolate = isolates[client % isolates.length];
    for (; !isStopped; seen.rounds[client]++) {
      const key = btoa(`${client}/${seen.rounds[client]}`);
      try {
        await timed(isolate, "kv/put", { key, value: key });
        expect((await timed(isolate, "kv/range", { key })).kvs).toMatchObject([{ value: key }]);
      } catch (error) {
        seen.failures.push(String(error));
      }
      await sleep(50);
    }
  });
  const stop = async () => {
    isStopped = true;
    await Promise.all(clients);
  };
  onTestFinished(stop);
  const moreRounds = (count: number) => {
    const before = [...seen.rounds];
    return expect.poll(() => seen.rounds.every((rounds, client) => rounds >= before[client] + count)).toBe(true);
  };
  return { seen, stop, moreRounds };
}

test.for(
  ["kill", "stop"].flatMap((harm) => [
    { harm, whom: "the leader, which is in use", victim: 0, leader: 0 },
    { harm, whom: "a follower, which is in use", victim: 0, leader: 1 },
    { harm, whom: "the leader, while a follower is in use", victim: 1, leader: 1 },
  ]),
)("no request is lost to a $harm of $whom", async ({ harm, victim, leader }, { annotate }) => {
  const { cluster, gateway } = await startRecipe();
  const inUse = await cluster.senderOf(await call(gateway, "kv/range", { key: btoa("any") }));
  const members = [inUse, ...cluster.members.filter((member) => member !== inUse)];
  await cluster.elect(members[leader]);
  const clients = startClients(gateway);
  const path = `upstreams/etcd/nodes/${encodeURIComponent(members[victim].node)}`;
  const status = async () => (await gateway.control("GET", path)).body.status;
  await clients.moreRounds(5);

  await members[victim][harm]();
  await clients.moreRounds(10);
  await expect.poll(status).toBe("unhealthy");
  await clients.moreRounds(10);
  members[victim].mend();
  await expect.poll(status).toBe("healthy");
  await clients.moreRounds(5);

  await clients.stop();
  expect(clients.seen.failures).toEqual([]);
  await annotate(`the slowest request took ${clients.seen.slowest} ms`);
});

test("a watch outlasts the timeout of other calls", async () => {
  const { gateway } = await startRecipe();
  const key = btoa("watched");
  const watch = await gateway.fetch("/v3/watch", { method: "POST", body: JSON.stringify({ create_request: { key } }) });
  await sleep(upstream.timeout.read * 1000 + 500);
  await call(gateway, "kv/put", { key, value: btoa("changed") });
  let text = "";
  for await (const chunk of watch.body) {
    text += Buffer.from(chunk);
    if (text.includes(btoa("changed"))) break;
  }
  expect(text).toContain(btoa("changed"));
});
