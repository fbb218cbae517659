import { setTimeout as sleep } from "node:timers/promises";
import { beforeEach, describe, expect, test } from "vitest";
import { BALANCERS } from "../../src/upstream/balancers.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway();
const servers = ["a", "b", "c"].map((name) => useOrigin("echo", { name }));
const [a, b, c] = servers;

let routeCount = 0;
/** A new route each time, since a balancer's state outlives an edit. */
async function route(upstream) {
  await gateway.admin("DELETE", `routes/${routeCount++}`);
  await gateway.put(`routes/${routeCount}`, { uri: "/*", upstream });
}

const weighted = (...weights) => Object.fromEntries(weights.map((weight, index) => [servers[index].node, weight]));
const who = async (path = "/", init = {}) => (await (await gateway.fetch(path, init)).json()).name;

async function whoOf(count, pathOf = (_index) => "/") {
  const names = [];
  for (let index = 0; index < count; index++) names.push(await who(pathOf(index)));
  return names;
}

const tally = (names) =>
  Object.fromEntries(Object.entries(Object.groupBy(names, (name) => name)).map(([name, list]) => [name, list.length]));

beforeEach(() => Promise.all(servers.map((server) => server.restore())));

describe.each(["roundrobin", "chash", "least_conn", "ewma", "failover"])("%s", (type) => {
  const base = { type, key: "uri" };
  const varied = (index) => `/${index}`;

  test("weight 0 gets nothing, unless all are 0", async () => {
    await route({ ...base, nodes: weighted(0, 1) });
    expect(tally(await whoOf(8, varied))).toEqual({ b: 8 });
    await route({ ...base, nodes: weighted(0) });
    expect(await who()).toBe("a");
  });

  test("weight 0 takes a retry, before a lower priority does", async () => {
    const nodes = [
      { host: "127.0.0.1", port: c.port, weight: 9, priority: -1 },
      { host: "127.0.0.1", port: b.port, weight: 0 },
      { host: "127.0.0.1", port: a.port, weight: 1 },
    ];
    await route({ ...base, nodes });
    a.behave("reset");
    expect(tally(await whoOf(4, varied))).toEqual({ b: 4 });
    b.behave("reset");
    expect(tally(await whoOf(4, varied))).toEqual({ c: 4 });
  });

  test.each([1_000_000_000, Number.MAX_SAFE_INTEGER])("weights of %d are balanced", async (weight) => {
    await route({ ...base, nodes: weighted(weight, weight, 1) });
    const counts = tally(await whoOf(30, varied));
    if (type === "failover") expect(counts).toEqual({ a: 30 });
    else if (type === "ewma") expect(Object.keys(counts).length).toBeGreaterThan(1);
    else expect(Object.keys(counts).sort()).toEqual(["a", "b"]);
    await Promise.all([a.stop(), b.stop()]);
    expect(await who()).toBe("c");
  });

  test("a lower priority is used only when the higher has been tried", async () => {
    const nodes = [c, a, b].map(({ port }, index) => ({
      host: "127.0.0.1",
      port,
      weight: 1,
      priority: index === 0 ? -1 : 0,
    }));
    await route({ ...base, nodes });
    await a.stop();
    expect(tally(await whoOf(8, varied))).toEqual({ b: 8 });
    await b.stop();
    expect(tally(await whoOf(4, varied))).toEqual({ c: 4 });
  });
});

test("roundrobin gives each its exact share of every cycle", async () => {
  await route({ nodes: weighted(3, 2, 1) });
  for (let cycle = 0; cycle < 3; cycle++) expect(tally(await whoOf(6))).toEqual({ a: 3, b: 2, c: 1 });
});

test("roundrobin's turn is not reset by a write to something else", async () => {
  await route({ nodes: weighted(1, 1, 1) });
  const names = [];
  for (let index = 0; index < 9; index++) {
    await gateway.put("upstreams/other", { nodes: {}, desc: String(index) });
    names.push(await who());
  }
  expect(names).toEqual([...names.slice(0, 3), ...names.slice(0, 3), ...names.slice(0, 3)]);
  expect(new Set(names).size).toBe(3);
});

test("chash follows weights, and removing a node moves only its keys", async () => {
  const keys = (index) => `/?user=${index}`;
  await route({ type: "chash", key: "arg_user", nodes: weighted(4, 1, 1) });
  const before = await whoOf(240, keys);
  expect(tally(before).a).toBeGreaterThan(125);
  expect(Math.min(tally(before).b, tally(before).c)).toBeGreaterThan(15);

  await route({ type: "chash", key: "arg_user", nodes: weighted(4, 1) });
  const after = await whoOf(240, keys);
  expect(after.filter((_, index) => before[index] !== "c")).toEqual(before.filter((name) => name !== "c"));
});

test.each([
  [{ hash_on: "header", key: "X-Tenant" }, (value) => ({ "x-tenant": value })],
  [{ hash_on: "header", key: "tenant_id" }, (value) => ({ tenant_id: value })],
  [{ hash_on: "cookie", key: "sid" }, (value) => ({ cookie: `other=1; sid=${value}` })],
  [{ hash_on: "vars_combinations", key: "$host$http_x_tenant" }, (value) => ({ "x-tenant": value })],
  [{ hash_on: "header", key: "absent" }, (value) => ({ "cf-connecting-ip": `203.0.113.${value}` })],
])("chash on %j is steady for a key and spread across keys", async (hashing, headersFor) => {
  await route({ type: "chash", ...hashing, nodes: weighted(1, 1, 1) });
  const round = () =>
    Promise.all(Array.from({ length: 40 }, (_, key) => who("/", { headers: headersFor(String(key)) })));
  const names = await round();
  expect(await round()).toEqual(names);
  expect(new Set(names).size).toBe(3);
});

test("least_conn counts a request until its body has ended", async () => {
  await route({ type: "least_conn", nodes: weighted(1, 1) });
  const held = Promise.withResolvers();
  for (const server of [a, b])
    server.behave((_, response) => held.resolve({ server, response }) ?? response.write("start"));
  const streaming = await gateway.fetch("/");
  const { server: busy, response } = await held.promise;
  for (const server of [a, b]) server.behave();
  expect(await whoOf(6)).not.toContain(busy.name);

  response.end();
  await streaming.text();
  expect(await whoOf(6)).toContain(busy.name);
});

test("least_conn forgets a request whose client left", async () => {
  await route({ type: "least_conn", nodes: weighted(1, 1) });
  for (const server of [a, b]) server.behave("hang");
  const client = new AbortController();
  const pending = gateway.raw("/", { signal: client.signal }).catch(() => {});
  await expect.poll(() => a.requests.length + b.requests.length).toBe(1);
  client.abort();
  await pending;
  for (const server of [a, b]) server.behave();
  await expect.poll(async () => tally(await whoOf(4))).toEqual({ a: 2, b: 2 });
});

test("ewma prefers the faster node, and does not take a refusal for speed", async () => {
  await route({ type: "ewma", nodes: weighted(1, 1) });
  a.behave((_, response) => setTimeout(() => response.end('{"name":"a"}'), 1500));
  await whoOf(3);
  expect(tally(await whoOf(10))).toEqual({ b: 10 });

  await route({ type: "ewma", nodes: weighted(1, 1) });
  a.behave("reset");
  a.requests.length = 0;
  expect([tally(await whoOf(10)), a.requests.length]).toEqual([{ b: 10 }, 1]);
});

describe("ewma gives less than its share to a node that", () => {
  const answerLate = (server) =>
    server.behave((_, response) => setTimeout(() => response.end(JSON.stringify({ name: server.name })), 15));

  test.each(["reset", 500, 503, 429])("was the fastest and then fails at once (%s)", async (fault) => {
    await route({ type: "ewma", nodes: weighted(1, 1), retries: 0 });
    answerLate(b);
    await whoOf(6);
    a.behave(fault);
    a.requests.length = 0;
    await whoOf(40);
    expect(a.requests.length).toBeLessThan(4);
  });

  test.each(["waits", "leaves"])("hangs, while its client %s", async (habit) => {
    await route({ type: "ewma", nodes: weighted(1, 1) });
    a.behave("hang");
    answerLate(b);
    const clients = Array.from({ length: 40 }, () => new AbortController());
    let slowest = 100;
    for (const client of clients) {
      const [sentAt, hungBefore] = [Date.now(), a.requests.length];
      let isAnswered = false;
      gateway.raw("/", { signal: client.signal }).then(
        () => (isAnswered = true),
        () => {},
      );
      await expect.poll(() => isAnswered || a.requests.length > hungBefore, { interval: 5 }).toBe(true);
      // The hang must be long next to what an answer takes on this machine.
      if (isAnswered) slowest = Math.max(slowest, Date.now() - sentAt);
      else await sleep(3 * slowest);
      if (habit === "leaves") client.abort();
    }
    for (const client of clients) client.abort();
    expect(a.requests.length).toBeGreaterThan(0);
    expect(a.requests.length).toBeLessThan(10);
  });
});

test("traffic-split balances huge weights", async () => {
  const weighted_upstreams = [a, b].map(({ node }, index) => ({
    upstream: { nodes: { [node]: 1 } },
    weight: (1 + 2 * index) * 2 ** 50,
  }));
  await route({ nodes: weighted(0, 0, 1) });
  await gateway.admin("PATCH", `routes/${routeCount}`, {
    plugins: { "traffic-split": { rules: [{ weighted_upstreams }] } },
  });
  expect(tally(await whoOf(8))).toEqual({ a: 2, b: 6 });
});

test("failover borrows from the fleet's leader on, and goes back to it", () => {
  const pick = BALANCERS.failover(
    ["a", "b", "c"].map((id) => ({ id, weight: 1 })),
    { nodeId: "a" },
  );
  const without = (...unfit) => {
    const isFit = ({ id }) => !unfit.includes(id);
    return pick({ isFit, isEligible: isFit, leaders: new Set(["b", "of another priority"]) }).id;
  };
  expect([without(), without("b"), without("b", "c"), without()]).toEqual(["b", "c", "a", "b"]);
});

test("failover starts on the first listed, and a retry does not move it", async () => {
  await route({ type: "failover", nodes: weighted(1, 5, 5) });
  expect(tally(await whoOf(4))).toEqual({ a: 4 });
  await a.stop();
  expect(await who()).toBe("b");
  await a.start();
  expect(await who()).toBe("a");
});
