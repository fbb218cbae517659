import { expect, test } from "vitest";
import { useGateway } from "../support/hooks.ts";
import { checkedUpstream, quickProbes, startOrigins, trafficOf, weightsOf } from "./setup.ts";

const gateway = useGateway();
const checks = { active: quickProbes({ always: true }) };

test.for(["roundrobin", "chash", "least_conn", "ewma", "failover"])("%s skips an unhealthy node", async (type) => {
  const [bad, ...good] = await startOrigins(500, "echo", "echo");
  const nodes = { ...weightsOf(bad, ...good), [bad.node]: 1000 };
  const upstream = await checkedUpstream(gateway, { type, key: "uri", nodes, checks });
  await upstream.becomes(bad, "unhealthy");
  await expect.poll(() => upstream.reached(20)).not.toContain(bad.name);
  const before = trafficOf(bad).length;
  await upstream.reached(20);
  expect(trafficOf(bad)).toHaveLength(before);
});

test.for(["roundrobin", "chash", "least_conn", "ewma", "failover"])(
  "%s uses a node of weight 0 while the other is out",
  async (type) => {
    const [main, spare] = await startOrigins(500, "echo");
    const nodes = { [spare.node]: 0, [main.node]: 1 };
    const upstream = await checkedUpstream(gateway, { type, key: "uri", nodes, checks, retries: 0 });
    await upstream.settlesOn([spare]);
    main.behave("echo");
    await upstream.settlesOn([main]);
  },
);

test("failover on its own keeps its node through an edit, unless the order changes", async () => {
  const [first, second, third, added] = await startOrigins(500, "echo", "echo", "echo");
  const upstream = await checkedUpstream(gateway, {
    type: "failover",
    nodes: weightsOf(first, second, third),
    checks: { passive: { mode: "round-robin", fail_timeout: 3600 } },
  });
  await upstream.settlesOn([second]);
  // Turning the checks off forgets the failure, so only stickiness keeps traffic from the first node.
  first.behave("echo");
  await upstream.edit({ nodes: weightsOf(first, second, third, added), checks: undefined });
  expect(await upstream.reached()).toEqual([second.name]);
  await upstream.edit({ nodes: weightsOf(third, first, second, added) });
  expect(await upstream.reached()).toEqual([third.name]);
});

test("chash moves only the dead node's keys, and gives them back", async () => {
  const origins = await startOrigins("echo", "echo", "echo");
  const [victim] = origins;
  const hashing = { type: "chash", hash_on: "header", key: "x-user" };
  const upstream = await checkedUpstream(gateway, { ...hashing, nodes: weightsOf(...origins), checks });
  const homeOf = async (_, user) => (await upstream.request(gateway, { headers: { "x-user": `${user}` } })).name;
  const homes = () => Promise.all(Array.from({ length: 45 }, homeOf));
  const before = await homes();
  expect(before).toContain(victim.name);

  victim.behave(500);
  await expect.poll(homes).not.toContain(victim.name);
  const elsewhere = (_, user) => before[user] !== victim.name;
  expect((await homes()).filter(elsewhere)).toEqual(before.filter(elsewhere));
  victim.behave("echo");
  await expect.poll(homes).toEqual(before);
});

test("a lower priority is used only while the higher is all out", async () => {
  const [first, second, backup] = await startOrigins(500, "echo", "echo");
  const nodes = [first, second, backup].map(({ port }) => ({
    host: "127.0.0.1",
    port,
    weight: 1,
    priority: port === backup.port ? -1 : 0,
  }));
  const upstream = await checkedUpstream(gateway, { nodes, checks });
  await upstream.settlesOn([second]);
  expect(trafficOf(backup)).toEqual([]);
  second.behave(500);
  await upstream.settlesOn([backup]);
  first.behave("echo");
  await upstream.settlesOn([first]);
});
