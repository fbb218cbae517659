import { describe, expect, test } from "vitest";
import { buildProduct } from "../product.ts";
import { nodeName, nodesOf, rankedNodes, startFleet } from "./fleet.ts";

const product = await buildProduct();
const NODES = Object.keys(nodesOf(3));
const POLICIES = {
  thresholds: { passive: {} },
  window: { passive: { max_fails: 1 } },
  "probes and outliers": { active: {}, passive: {}, outliers: {} },
};
const strict = (checks, count = 3) => ({ nodes: nodesOf(count), checks: { ...checks, all_unhealthy: "reject" } });
const isBad = ({ path }) => path.includes("bad");

let seed = 0;

describe.for(Object.entries(POLICIES))("under %s", ([, checks]) => {
  const BAD_REQUESTS = {
    "one URL": () => ({ path: "/bad" }),
    "one URL, by POST": () => ({ path: "/bad", method: "POST" }),
    "one path, with ever new ids and queries": (index) => ({ path: `/bad/${index}?n=${index}` }),
    "one query of a good path": () => ({ path: "/ok?bad" }),
    "three URLs": (_index, random) => ({ path: random.pick(["/bad", "/bad-too", "/also/bad"]) }),
  };
  const cases = Object.keys(BAD_REQUESTS).flatMap((name) => ["reset", 500].map((status) => [name, status]));

  test.for(cases)("%s failing on every node (%s) costs no other request", async ([name, status]) => {
    const fleet = await startFleet(product, ++seed, strict(checks));
    const bad = (index) => BAD_REQUESTS[name](index, fleet.random);
    fleet.answer = (call) => (isBad(call) ? { status } : undefined);
    await fleet.run(1);
    await fleet.run(4, (index) => (fleet.random.chance(0.3) ? bad(index) : {}));
    await fleet.run(2, bad);
    // Each isolate's every third request keeps in step with its rotation, and so with one node.
    await fleet.run(4, (index) => (index % 12 < 4 ? bad(index) : {}));
    const calmFrom = fleet.now + 100;
    await fleet.run(2);
    expect(fleet.failures((reply) => !isBad(reply))).toEqual([]);
    expect(await fleet.events()).toEqual([]);
    for (const node of NODES) expect(fleet.shareOf(node, ({ at }) => at > calmFrom)).toBeGreaterThan(0.25);
  });

  test("bad requests that are the first of all leave the others served, and the nodes come back at once", async () => {
    const fleet = await startFleet(product, ++seed, strict(checks));
    fleet.answer = (call) => (isBad(call) ? { status: "reset" } : undefined);
    await fleet.run(0.5, () => ({ path: "/bad" }));
    await fleet.run(4);
    expect(fleet.failures((reply) => !isBad(reply))).toEqual([]);
    for (const node of NODES) expect(fleet.shareOf(node, ({ at }) => at > 3000)).toBeGreaterThan(0.25);
  });

  test("a URL that fails on one node alone leaves it in", async () => {
    const fleet = await startFleet(product, ++seed, strict(checks));
    fleet.answer = (call) => (isBad(call) && call.node === NODES[0] ? { status: 500 } : undefined);
    await fleet.run(1);
    await fleet.run(12, () => (fleet.random.chance(0.3) ? { path: "/bad" } : {}));
    expect(await fleet.events()).toEqual([]);
    expect(fleet.shareOf(NODES[0])).toBeGreaterThan(0.3);
  });

  test("one client that can break any URL costs no other client", async () => {
    const fleet = await startFleet(product, ++seed, strict(checks));
    const anyUrl = () => ({ path: `/${fleet.random.pick(["a", "b", "c", "d", "e"])}` });
    const rude = () => ({ ...anyUrl(), client: "192.0.2.66", headers: { "x-break": "1" } });
    fleet.answer = ({ headers }) => (headers.has("x-break") ? { status: "reset" } : undefined);
    await fleet.run(2, anyUrl);
    await fleet.run(2, rude);
    await fleet.run(6, () => (fleet.random.chance(0.5) ? rude() : anyUrl()));
    expect(fleet.failures(({ client }) => client !== "192.0.2.66")).toEqual([]);
    expect(await fleet.events()).toEqual([]);
  });

  test.for([
    ["one URL", () => "/bad"],
    ["six URLs", (random) => `/bad-${random.pick([..."abcdef"])}`],
  ])("standbys that get only the retries of %s, which had worked, stay in", async ([, pathOf]) => {
    const fleet = await startFleet(product, 1, { ...strict(checks), nodes: rankedNodes(3), retries: 2 }, 1);
    const mixed = (index) => (index % 3 === 0 ? { path: pathOf(fleet.random) } : {});
    await fleet.run(2, mixed, 50);
    fleet.answer = (call) => (isBad(call) ? { status: "reset" } : undefined);
    await fleet.run(8, mixed, 50);
    expect(fleet.shareOf(NODES[2])).toBeGreaterThan(0);
    expect(await fleet.events()).toEqual([]);
  });

  test("a restarted object does not take the first isolate that calls for the whole fleet", async () => {
    const fleet = await startFleet(product, 1, strict(checks));
    await fleet.run(2);
    fleet.answer = ({ isolate, node }) => (isolate === 0 && node === NODES[0] ? { status: "reset" } : undefined);
    fleet.platform.host("UpstreamHealth", "upstreams/1").restart();
    for (let sent = 0; sent < 8; sent++) {
      fleet.send(0);
      await fleet.wait(20);
    }
    await fleet.run(6);
    expect(await fleet.events()).toEqual([]);
  });

  test.for([
    ["any node, from the start", 0, () => true],
    ["any node, later on", 3000, () => true],
    ["two nodes", 3000, (node) => node !== NODES[2]],
  ])("the others do not notice that one isolate cannot reach %s", async ([, from, isCut]) => {
    const fleet = await startFleet(product, ++seed, strict(checks));
    fleet.answer = ({ isolate, node, at }) =>
      isolate === 0 && at >= from && isCut(node) ? { status: "reset" } : undefined;
    await fleet.run(15);
    expect(fleet.failures(({ isolate }) => isolate !== 0)).toEqual([]);
    for (const node of NODES) expect(fleet.shareOf(node, ({ isolate }) => isolate !== 0)).toBeGreaterThan(0.3);
  });
});

test("a node that takes all the traffic stays in while ever new paths fail among the good ones", async () => {
  const fleet = await startFleet(product, 1, { ...strict({ passive: {} }), type: "failover" }, 1);
  fleet.answer = (call) => (isBad(call) ? { status: 500 } : undefined);
  await fleet.run(6, (index) => (index % 40 >= 34 || index % 4 === 1 ? { path: `/bad/n${index}` } : {}));
  expect(await fleet.events()).toEqual([]);
});

test("a charge is dropped when other isolates' traffic explains it", async () => {
  const fleet = await startFleet(product, 1, { ...strict({ passive: { max_fails: 1 } }), type: "chash", key: "uri" });
  // The first isolate meets the bad URL before it has had any good answer.
  fleet.answer = (call) => (isBad(call) ? { status: 500 } : { after: call.isolate === 0 ? 2000 : 10 });
  await fleet.run(0.2);
  await fleet.run(4, (index) => (index % 5 === 0 ? { path: "/bad" } : {}));
  expect(await fleet.events()).toEqual([]);
});

test.for([1, 2, 3])("a node whose only URL begins to reset everywhere stays in (seed %i)", async (seed) => {
  const fleet = await startFleet(product, seed, { ...strict({ passive: {} }), type: "chash", key: "uri" });
  const mixed = (index) => (index % 3 === 0 ? { path: "/bad" } : {});
  await fleet.run(2, mixed);
  expect(fleet.shareOf(fleet.calls.find(isBad).node, (call) => !isBad(call))).toBe(0);
  fleet.answer = (call) => (isBad(call) ? { status: "reset" } : undefined);
  await fleet.run(3, mixed);
  expect(await fleet.events()).toEqual([]);
});

test("a node that was the first to meet two bad URLs is back once a working peer fails them too", async () => {
  const fleet = await startFleet(product, 1, strict({ passive: { max_fails: 1 } }, 2), 1);
  await fleet.run(1);
  fleet.answer = (call) => (isBad(call) ? { status: 500 } : undefined);
  await fleet.run(0.2, (index) => ({ path: ["/bad", "/ok", "/bad-too", "/ok"][index] }), 50);
  await fleet.wait(1000);
  expect(await fleet.events()).toHaveLength(1);
  await fleet.run(0.2, (index) => ({ path: ["/bad", "/ok", "/bad-too", "/ok"][index] }), 50);
  await fleet.run(4);
  expect(fleet.shareOf(NODES[0], ({ at }) => at > 4500)).toBeCloseTo(0.5, 1);
  expect(await fleet.events("healthy")).toHaveLength(1);
});

test("the others do not notice that the six isolates of one data centre cannot reach a node", async () => {
  const fleet = await startFleet(product, 1, strict({ passive: {} }), 9);
  const placed = (_index, isolate) => ({ colo: isolate < 6 ? "AMS" : "SIN" });
  await fleet.run(3, placed, 10);
  fleet.answer = ({ isolate, node }) => (isolate < 6 && node === NODES[0] ? { status: "reset" } : undefined);
  await fleet.run(12, placed, 10);
  expect(await fleet.events()).toEqual([]);
});

test.for([
  ["slow", { after: 300 }],
  ["erring", { status: 502 }],
])("a node that is %s for one isolate alone is no outlier", async ([, answer]) => {
  const fleet = await startFleet(product, 1, strict({ outliers: {} }), 2);
  fleet.answer = ({ isolate, node }) => (isolate === 0 && node === nodeName(0) ? answer : undefined);
  await fleet.run(20);
  expect(await fleet.events()).toEqual([]);
});

test("five nodes that all answer 503 get at most 1.3 times the load", async () => {
  const fleet = await startFleet(product, 1, { nodes: nodesOf(5), retry_on: { http_statuses: [503] } });
  fleet.answer = () => ({ status: 503 });
  await fleet.run(15);
  expect(fleet.calls.length / 600).toBeLessThanOrEqual(1.3);
});

test("a node that fails one URL, which is half of the traffic, is no outlier in its first seconds", async () => {
  const fleet = await startFleet(product, 10, strict({ outliers: {} }), 2);
  fleet.answer = (call) => (isBad(call) && call.node === NODES[0] ? { status: 500 } : undefined);
  await fleet.run(6, (_index, isolate) => ({ path: isolate === 0 ? "/bad" : fleet.random.pick(["/a", "/b"]) }));
  expect(await fleet.events()).toEqual([]);
});
