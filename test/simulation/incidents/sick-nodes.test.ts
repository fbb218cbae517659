import { describe, expect, test } from "vitest";
import { buildProduct } from "../product.ts";
import { nodeName, nodesOf, startFleet } from "./fleet.ts";

const product = await buildProduct();
const SEEDS = [1, 2, 3];
const SICK = nodeName(0);
const timeout = { connect: 1, send: 1, read: 1 };
const only = (answer) => (call) => (call.node === SICK ? answer(call) : undefined);
const lastCallTo = (fleet, node) => fleet.calls.findLast((call) => call.node === node).at;

const TRAFFIC = {
  "one URL": () => ({}),
  "a few URLs": (_index, random) => ({ path: random.pick(["/a", "/b", "/c"]) }),
  "ever new URLs and clients": (index) => ({ path: `/item/${index}?n=${index}`, client: `192.0.2.${index % 200}` }),
};

describe.for(Object.entries(TRAFFIC))("under traffic to %s", ([name, requestOf]) => {
  test.for([
    ["reset", 2],
    [500, 5],
    ["hang", 7],
  ])(
    "a node that begins to %s leaves at APISIX's threshold, and no retried GET is lost",
    async ([status, threshold]) => {
      const upstream = { nodes: nodesOf(3), timeout, retry_on: { http_statuses: [500] }, checks: { passive: {} } };
      const fleet = await startFleet(product, threshold, upstream);
      let sent = 0;
      const next = () => requestOf(sent++, fleet.random);
      await fleet.run(3, next);
      fleet.answer = only(() => ({ status }));
      await fleet.run(8, next);
      await fleet.wait(1100);
      expect(fleet.failures()).toEqual([]);
      expect((await fleet.events()).map(({ node }) => node)).toEqual([SICK]);
      // Those that were sent while a hung attempt was still waiting, and those that repeat a URL which has just failed.
      const allowance = (status === "hang" ? 4 : 0) + (name === "a few URLs" ? 1 : 0);
      const met = fleet.calls.filter(({ node, at }) => node === SICK && at >= 3000);
      expect(met.length).toBeLessThanOrEqual(4 * (threshold + allowance));
    },
  );

  test("nodes that all die are all taken out, and get nothing more under reject", async () => {
    const fleet = await startFleet(product, 1, {
      nodes: nodesOf(3),
      checks: { passive: { fail_timeout: 60 }, all_unhealthy: "reject" },
    });
    let sent = 0;
    const next = () => ({ ...requestOf(sent++, fleet.random), client: "192.0.2.1" });
    await fleet.run(3, next);
    fleet.answer = () => ({ status: "reset" });
    await fleet.run(10, next);
    expect(await fleet.events()).toHaveLength(3);
    expect(fleet.calls.at(-1).at).toBeLessThan(name === "one URL" ? 3500 : 10_000);
  });
});

/** How many requests the node fails in the four seconds after it begins to answer 500, and whether it is then out. */
async function sicken(fleet, requestOf) {
  const [from, { answer }] = [fleet.now, fleet];
  fleet.answer = (call) => (call.node === SICK ? { status: 500 } : answer(call));
  await fleet.run(4, requestOf);
  const met = fleet.calls.filter(({ node, at }) => node === SICK && at >= from).length;
  return { met, out: (await fleet.events()).map(({ node }) => node) };
}

describe("a node that begins to answer 500 leaves at the threshold", () => {
  const upstream = { nodes: nodesOf(3), checks: { passive: {} } };

  test("though every node fails a few of the ever new URLs", async () => {
    const fleet = await startFleet(product, 1, upstream, 1);
    let sent = 0;
    const next = () => ({ path: `/item/${sent++}` });
    fleet.answer = ({ path }) => (Number(path.slice("/item/".length)) % 25 === 0 ? { status: 500 } : undefined);
    await fleet.run(4, next);
    expect(await sicken(fleet, next)).toEqual({ met: 5, out: [SICK] });
  });

  test("though nearly all requests are for one URL, and it has just answered another", async () => {
    const fleet = await startFleet(product, 1, upstream, 1);
    // The object gets a sample of the good answers, and needs several to know which URL is the main one.
    await fleet.run(10, (index) => (index >= 380 && index < 383 ? { path: "/rare" } : {}));
    expect(await sicken(fleet, () => ({}))).toEqual({ met: 5, out: [SICK] });
  });

  test("though every request is large, and no node has taken one yet", async () => {
    const fleet = await startFleet(product, 1, { ...upstream, type: "failover" }, 1);
    const large = () => ({ headers: { cookie: "x".repeat(5000) } });
    // The requests that wait while an isolate starts are sent together, so the first of the five goes ahead.
    fleet.answer = () => ({ status: 500 });
    fleet.send(0, large());
    await fleet.wait(1000);
    fleet.answer = () => undefined;
    expect(await sicken(fleet, large)).toEqual({ met: 4, out: [SICK] });
  });
});

describe.for(SEEDS)("with outliers (seed %i)", (seed) => {
  const checks = { outliers: {} };

  test.for([2, 3])("one of %i nodes that fails 30%% of requests is out within 8 s", async (count) => {
    const fleet = await startFleet(product, seed, { nodes: nodesOf(count), checks });
    await fleet.run(seed === 1 ? 0 : 15);
    const from = fleet.now;
    fleet.answer = only(() => (fleet.random.chance(0.3) ? { status: 500 } : undefined));
    await fleet.run(11);
    expect((await fleet.events()).map(({ node, cause }) => [node, cause])).toEqual([
      [SICK, expect.stringMatching(/^outlier: \d+% errors/)],
    ]);
    expect(lastCallTo(fleet, SICK) - from).toBeLessThan(8000);
  });

  test.for([2, 3])("one of %i nodes that is 20 times slower is out within 8 s", async (count) => {
    const fleet = await startFleet(product, seed, { nodes: nodesOf(count), checks });
    await fleet.run(seed === 1 ? 0 : 15);
    const from = fleet.now;
    fleet.answer = only(() => ({ after: 220 }));
    await fleet.run(10);
    expect((await fleet.events()).map(({ node }) => node)).toEqual([SICK]);
    expect(lastCallTo(fleet, SICK) - from).toBeLessThan(8000);
  });
});

test.for([{ passive: {} }, { active: {}, passive: {} }, {}])(
  "beside %j, clients feel at most 3 of 8 flaps, and each ejection is longer",
  async (more) => {
    const fleet = await startFleet(product, 1, { nodes: nodesOf(3), checks: { ...more, outliers: {} } });
    const flapOf = (at) => Math.floor(at / 3500);
    fleet.answer = only(({ at }) => (flapOf(at) % 2 === 1 ? { status: 500 } : undefined));
    for (let half = 0; half < 17; half++) {
      fleet.platform.nodes.conditions.set(SICK, half % 2 === 1 ? "erring" : "well");
      await fleet.run(3.5);
    }
    expect(new Set(fleet.failures().map(({ at }) => flapOf(at) >> 1)).size).toBeLessThanOrEqual(3);
    const [outs, backs] = [await fleet.events(), await fleet.events("healthy")];
    expect(backs[1].at - outs[1].at).toBeGreaterThan(1.5 * (backs[0].at - outs[0].at));
  },
);

test("outliers takes out at most half, and lets one back when others die", async () => {
  const fleet = await startFleet(product, 1, {
    nodes: nodesOf(5),
    checks: { active: {}, outliers: { ejection_time: 100 } },
  });
  const lateness = { [nodeName(0)]: 3000, [nodeName(1)]: 600, [nodeName(2)]: 120 };
  const outCount = async () =>
    (await fleet.inspect()).nodes.filter(({ health }) => health.status === "unhealthy").length;
  fleet.answer = ({ node }) => ({ after: lateness[node] ?? 10 });
  await fleet.run(30);
  expect(await outCount()).toBe(2);
  fleet.platform.nodes.conditions.set(nodeName(4), "refusing");
  await fleet.run(5);
  expect(await outCount()).toBe(2);
  expect((await fleet.events("healthy")).map(({ cause }) => cause)).toEqual(["ejection lifted"]);
});

test("with hedge, under 1% of requests wait for a slow node; no POST is hedged, and losers are cancelled", async () => {
  const fleet = await startFleet(product, 1, { nodes: nodesOf(3), hedge: { delay: 0.04 } });
  fleet.answer = only(() => ({ after: 220 }));
  await fleet.run(15, (index) => (index % 10 === 0 ? { method: "POST", path: "/post" } : {}));
  await fleet.wait(500);
  const gets = fleet.replies.filter(({ path, at }) => path === "/ok" && at > 500);
  expect(gets.filter(({ took }) => took >= 200).length / gets.length).toBeLessThan(0.01);
  expect(fleet.calls.filter(({ method }) => method === "POST")).toHaveLength(60);
  expect(fleet.cancelled).toHaveLength(fleet.calls.length - 600);
});

test("a node that returns ramps alike on every isolate", async () => {
  const warm_up_conf = { slow_start_time_seconds: 20, min_weight_percent: 10 };
  const fleet = await startFleet(product, 1, { nodes: nodesOf(2), warm_up_conf, checks: { active: {} } });
  fleet.platform.nodes.conditions.set(SICK, "refusing");
  await fleet.run(4);
  fleet.platform.nodes.conditions.clear();
  await fleet.run(30);
  const [{ at: backAt }] = await fleet.events("healthy");
  for (const isolate of [0, 1, 2, 3]) {
    const shareFrom = (second) =>
      fleet.shareOf(
        SICK,
        (call) => call.isolate === isolate && Math.floor((call.at - backAt) / 1000 - second) >>> 0 < 5,
      );
    expect(shareFrom(1)).toBeLessThan(0.2);
    expect(shareFrom(8)).toBeCloseTo(1 / 3, 1);
    expect(shareFrom(21)).toBeCloseTo(0.5, 1);
  }
});
