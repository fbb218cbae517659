import { beforeEach, describe, expect, test } from "vitest";
import { Herald } from "../../src/health/checker/herald.ts";
import { checkedUpstream, quickProbes, startOrigins, weightsOf } from "../health/setup.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { VIEWER_KEY } from "../support/gateway.ts";
import { useServer } from "../support/hooks.ts";

const gateway = useServer(() => startFaultyGateway({ isolates: 3 }));
beforeEach(() => gateway.inject());

const get = (path, key = VIEWER_KEY) => gateway.fetch(`/apisix/console/${path}`, { headers: { "x-api-key": key } });
const news = async (since = "") => (await get(`news?since=${since}`)).json();
const nodeOf = async ({ name }, { node }) =>
  (await (await get(`health?name=${name}`)).json())[0].nodes.find(({ id }) => id === node);

const [A, B] = [{ node: "a.test:80" }, { node: "b.test:80" }];
const reported = (passive = { max_fails: 1, fail_timeout: 3600 }) =>
  checkedUpstream(gateway, { nodes: weightsOf(A, B), checks: { passive } });
const fail = (upstream, node) => gateway.control("POST", `${upstream.nodePath(node)}/failures`);
const override = (upstream, node, value) => gateway.control("PUT", upstream.nodePath(node), { override: value });

describe("news", () => {
  test("names only what changed, calls no health object, and outlasts a restart of the store", async () => {
    const [upstream] = [await reported(), await reported()];
    const { bookmark } = await news();
    await fail(upstream, A);
    const transition = { upstream: upstream.name, node: A.node, to: "unhealthy", cause: "reported: http failure" };
    await expect.poll(() => news(bookmark)).toMatchObject({ changed: [upstream.name], transitions: [transition] });

    await gateway.callObject("CONFIG_STORE", "config", "crash");
    const from = gateway.calls.length;
    const later = await news(bookmark);
    expect(later).toMatchObject({ changed: [upstream.name], transitions: [transition] });
    const asked = gateway.calls.slice(from).filter(({ type }) => /inspect|checkers|healthNews/.test(type));
    expect(asked.map(({ type }) => type)).toEqual(["CONFIG_STORE.healthNews"]);
    expect(await news(later.bookmark)).toMatchObject({ changed: [], transitions: [] });
  });

  test.each([
    ["a first failure", (upstream) => fail(upstream, A)],
    ["an override that moves no traffic", (upstream) => override(upstream, A, "healthy")],
  ])("tells of %s, which is no transition", async (_, act) => {
    const upstream = await reported({});
    const { bookmark } = await news();
    await act(upstream);
    await expect.poll(() => news(bookmark)).toMatchObject({ changed: [upstream.name], transitions: [] });
  });

  test.each([{ hang: true }, { error: "overloaded", overloaded: true }])(
    "a journal that fails (%j) holds up no verdict",
    async (fault) => {
      gateway.inject(({ type }) => (type === "CONFIG_STORE.noteHealth" ? fault : undefined));
      const [origin] = await startOrigins(500);
      const checks = { active: quickProbes({ always: true }) };
      const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks });
      await upstream.becomes(origin, "unhealthy");
      origin.behave("echo");
      await upstream.becomes(origin, "healthy");
      expect(gateway.calls.some(({ args }) => args?.[0]?.name === upstream.name && args[0].transitions)).toBe(true);
    },
  );

  test("gives the revision alone while the store runs a release without the journal", async () => {
    const { revision } = await news();
    const error = 'The RPC receiver does not implement the method "healthNews".';
    gateway.inject(({ type }) => (type === "CONFIG_STORE.healthNews" ? { error } : undefined));
    expect(await news("1-1")).toEqual({ revision, bookmark: "", changed: [], transitions: [] });
  });

  test("keeps the newest 500 bulletins", async () => {
    const note = (time) =>
      gateway.callObject("CONFIG_STORE", "config", "noteHealth", { name: "routes/r", transitions: [{ time }] });
    for (let time = 1; time <= 502; time++) await note(time);
    const { transitions } = await news();
    expect([transitions.length, transitions[0].time, transitions.at(-1).time]).toEqual([500, 3, 502]);
  });

  test("a storm of changes shares a few bounded bulletins, and repeated doubts send none", async () => {
    const [sent, work] = [[], []];
    const herald = new Herald({
      now: () => 0,
      send: async (bulletin) => void sent.push(bulletin),
      inBackground: (promise) => work.push(promise),
    });
    for (let time = 1; time <= 1000; time++) herald.tell("upstreams/1", { time });
    await Promise.all(work);
    herald.tell("upstreams/1", "doubt");
    await Promise.all(work);
    expect(sent.map(({ transitions }) => [transitions.length, transitions.at(-1).time])).toEqual([[20, 1000]]);
  });
});

describe("why a node is out", () => {
  test("probes: their finding, each region's vote, and the next try", async () => {
    const [origin] = await startOrigins(503);
    const active = quickProbes({
      always: true,
      regions: ["wnam", "weur", "apac"],
      healthy: { successes: 3 },
      unhealthy: { http_failures: 1, interval: 600 },
    });
    const startedAt = Date.now();
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(origin), checks: { active } });
    const regions = { wnam: "http_failure", weur: "http_failure", apac: "http_failure" };
    await expect
      .poll(() => nodeOf(upstream, origin))
      .toMatchObject({ holds: [{ evidence: "probes", until: null, failures: 1, finding: "status 503", regions }] });
    const { probing } = await nodeOf(upstream, origin);
    expect(probing).toMatchObject({ interval: 600_000, passed: 0, needed: 3 });
    expect(probing.nextAt - 600_000).toSatisfy((time) => time >= startedAt && time <= Date.now());
  });

  test("traffic: how many isolates saw it fail, and when it is let back in", async () => {
    const [bad, good] = await startOrigins("echo", "echo");
    const checks = { passive: { max_fails: 6, fail_timeout: 3600 } };
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(bad, good), checks });
    const [first, second] = gateway.isolates;
    await upstream.shareWith(second);
    await bad.stop();
    async function holdsAfterTraffic() {
      await Promise.all([upstream.reached(2, first), upstream.reached(2, second)]);
      return (await nodeOf(upstream, bad)).holds;
    }
    await expect
      .poll(holdsAfterTraffic)
      .toMatchObject([{ evidence: "traffic", finding: "tcp_failure", sources: { isolates: 2, outOf: 2, places: [] } }]);
    const { holds, lastChange, probing } = await nodeOf(upstream, bad);
    expect([holds[0].until - lastChange.time, probing]).toEqual([3_600_000, undefined]);
  });

  test("outliers: the comparison, and the isolates whose samples made it", async () => {
    const upstream = await checkedUpstream(gateway, { nodes: weightsOf(A, B), checks: { outliers: {} } });
    await upstream.entry();
    const samples = Array.from({ length: 80 }, (_, index) => ({
      ...(index % 2 ? A : B),
      at: Date.now(),
      latency: 5,
      erred: index % 2 === 1,
      url: index,
      isolate: index % 5,
      place: index % 5 === 0 ? "AMS" : "SJC",
    }));
    await upstream.call("sync", { reports: [], samples });
    expect((await nodeOf(upstream, A)).holds).toEqual([
      {
        evidence: "outliers",
        until: expect.any(Number),
        strikes: 1,
        finding: "100% errors against 0%",
        sources: { isolates: 5, places: ["AMS", "SJC"] },
      },
    ]);
  });
});

test("what the page reads needs a key, and refuses bad input", async () => {
  const statusOf = async (path, key?) => (await get(path, key)).status;
  for (const path of ["news", "health", "traffic", "traffic/"])
    expect([await statusOf(path, "wrong"), await statusOf(path)]).toEqual([401, 200]);
  expect([await statusOf("news?since=x"), await statusOf(`health?${"name=a&".repeat(21)}`)]).toEqual([400, 400]);
  expect(await (await get("health?name=upstreams/absent")).json()).toEqual([]);
});
