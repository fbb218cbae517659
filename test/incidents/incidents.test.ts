import { setTimeout as pause } from "node:timers/promises";
import { expect, test } from "vitest";
import { PROBE_PATH, startOrigins, trafficOf, weightsOf } from "../health/setup.ts";
import { useGateway } from "../support/hooks.ts";
import { fleetUpstream } from "../upstream/fleet.ts";

// Bounds are counted in requests. A slow machine spreads those over more time, and so cannot fail them.
const GAP = 25;
const PER_SECOND = 1000 / GAP;

const gateway = useGateway({ isolates: 4, discardLogs: true });
const active = { http_path: PROBE_PATH };

/** A node that takes 20 ms, unless `faultOf` gives "reset", "hang", or another status or delay. */
const node =
  (faultOf = (_request) => undefined) =>
  (request, response) => {
    const fault = faultOf(request);
    if (fault === "reset") return request.socket.resetAndDestroy();
    if (fault === "hang") return undefined;
    const { status = 200, after = 20 } = fault ?? {};
    return setTimeout(() => response.writeHead(status).end(String(request.socket.localPort)), after);
  };

/** Sends requests to the isolates in turn, without waiting for one before the next. */
async function drive(upstream, count = 600, requestOf = (_index) => ({})) {
  const replies = [];
  for (let index = 0; index < count; index++) {
    const { path = "ok", ...init } = requestOf(index);
    const isolate = index % 4;
    const sent = gateway.isolates[isolate].fetch(`/${upstream.id}/${path}`, init);
    replies.push(
      sent.then(async (reply) => ({ index, isolate, path, status: reply.status, port: Number(await reply.text()) })),
    );
    await pause(GAP);
  }
  return Promise.all(replies);
}

const failed = (replies) => replies.filter(({ status }) => status !== 200);
const shareOf = (origin, replies) => replies.filter(({ port }) => port === origin.port).length / replies.length;
const lastAnswerOf = (origin, replies) => replies.findLast(({ port }) => port === origin.port).index / PER_SECOND;
const publish = ({ task }, figures) => console.log(`${task.name}: ${JSON.stringify(figures)}`);

test.for(["reset", { status: 500 }])("one URL fails on every node (%j)", async (fault, context) => {
  const origins = await startOrigins(...Array(3).fill(node(({ url }) => (url.endsWith("/bad") ? fault : undefined))));
  const upstream = await fleetUpstream(gateway, origins, { checks: { active, passive: {}, all_unhealthy: "reject" } });
  const replies = await drive(upstream, 600, (index) => ({ path: index % 120 >= 60 ? "bad" : "ok" }));
  const good = replies.filter(({ path }) => path === "ok");
  const shares = origins.map((origin) => shareOf(origin, good));
  publish(context, { errors: failed(good).length, shares });
  expect(failed(good)).toEqual([]);
  expect(Math.min(...shares)).toBeGreaterThan(0.28);
  expect(await upstream.events()).toEqual([]);
});

test("one isolate cannot reach the nodes", async (context) => {
  const { port } = new URL(gateway.url);
  const origins = await startOrigins(
    ...Array(3).fill(node(({ headers }) => (headers["x-forwarded-port"] === port ? "reset" : undefined))),
  );
  const upstream = await fleetUpstream(gateway, origins, { checks: { active, passive: {}, all_unhealthy: "reject" } });
  const others = (await drive(upstream)).filter(({ isolate }) => isolate !== 0);
  const shares = origins.map((origin) => shareOf(origin, others));
  publish(context, { errors: failed(others).length, shares });
  expect(failed(others)).toEqual([]);
  expect(Math.min(...shares)).toBeGreaterThan(0.3);
});

test("all five nodes answer 503", async (context) => {
  const origins = await startOrigins(...Array(5).fill(503));
  await drive(await fleetUpstream(gateway, origins, { retry_on: { http_statuses: [503] } }));
  const load = origins.flatMap(trafficOf).length / 600;
  publish(context, { load });
  expect(load).toBeLessThanOrEqual(1.3);
});

test.for([
  ["fails 30% of requests", (served) => (served % 10 < 3 ? { status: 500 } : undefined)],
  ["is 20 times slower", () => ({ after: 400 })],
])("with outliers, one node %s", async ([, faultOf], context) => {
  let served = 0;
  const origins = await startOrigins(
    node(() => faultOf(served++)),
    node(),
    node(),
  );
  const upstream = await fleetUpstream(gateway, origins, { checks: { outliers: { ejection_time: 600 } } });
  const replies = await drive(upstream);
  publish(context, { outAfter: lastAnswerOf(origins[0], replies), errors: failed(replies).length });
  expect(lastAnswerOf(origins[0], replies)).toBeLessThan(8);
  expect((await upstream.events()).map((event) => event.node)).toEqual([origins[0].node]);
  expect((await upstream.node(origins[0])).held_by).toEqual([{ evidence: "outliers", until: expect.any(String) }]);
});

test("with hedge, one node is 20 times slower", async (context) => {
  const origins = await startOrigins(
    node(() => ({ after: 2000 })),
    ...Array(2).fill(node(() => ({ after: 100 }))),
  );
  const upstream = await fleetUpstream(gateway, origins, { hedge: { delay: 0.4 } });
  const replies = await drive(upstream, 600, (index) => (index % 25 === 0 ? { method: "POST", path: "post" } : {}));
  const slow = shareOf(
    origins[0],
    replies.filter(({ path }) => path === "ok"),
  );
  const losers = origins[0].requests.filter(({ method }) => method === "GET");
  publish(context, { slow, losers: losers.length });
  expect(slow).toBeLessThan(0.01);
  expect(origins.flatMap(trafficOf).filter(({ method }) => method === "POST")).toHaveLength(24);
  await expect.poll(() => losers.filter(({ aborted }) => aborted).length / losers.length).toBeGreaterThan(0.97);
});

test("with outliers, a node flaps every 3.5 s", async (context) => {
  let spell = 0;
  const origins = await startOrigins(
    node(() => (spell % 2 === 1 ? { status: 500 } : undefined)),
    node(),
    node(),
  );
  const checks = { active, passive: {}, outliers: {} };
  const upstream = await fleetUpstream(gateway, origins, { checks });
  // The node keeps to the clock, as ejections do, so a slow machine changes neither.
  const begunAt = Date.now();
  const felt = new Set();
  const ticker = setInterval(() => (spell = Math.floor((Date.now() - begunAt) / 3500)), 10);
  try {
    while (spell < 16) {
      const flap = spell >> 1;
      if (failed(await drive(upstream, 8)).length > 0) felt.add(flap);
    }
  } finally {
    clearInterval(ticker);
  }
  publish(context, { felt: felt.size });
  expect(felt.size).toBeGreaterThan(0);
  expect(felt.size).toBeLessThanOrEqual(3);
});

test.for(["returns", "is added"])("with warm_up_conf, a node %s", async (event, context) => {
  const [fresh, ...warm] = await startOrigins(node(), node(), node());
  const fields = {
    warm_up_conf: { slow_start_time_seconds: 300, min_weight_percent: 20 },
    checks: { active: { ...active, always: true } },
  };
  const upstream = await fleetUpstream(gateway, event === "returns" ? [fresh, ...warm] : warm, fields);
  if (event === "returns") {
    await fresh.stop();
    await upstream.becomes(fresh, "unhealthy");
    await fresh.start();
    await upstream.becomes(fresh, "healthy");
  } else await upstream.edit({ nodes: weightsOf(fresh, ...warm) });
  await upstream.share();
  const replies = await drive(upstream, 440);
  const shares = [0, 1, 2, 3].map((each) =>
    shareOf(
      fresh,
      replies.filter(({ isolate }) => isolate === each),
    ),
  );
  publish(context, { shares });
  for (const share of shares) expect(share).toBeCloseTo(0.2 / 2.2, 1);
});

test.for([
  ["dies", "reset", 2],
  ["answers 500", { status: 500 }, 5],
  ["hangs", "hang", 7 + 4],
])("a node %s", async ([, fault, mostPerIsolate], context) => {
  const [sick, ...well] = await startOrigins(node(), node(), node());
  const timeout = { connect: 1, send: 1, read: 1 };
  const checks = { passive: { fail_timeout: 600 } };
  const upstream = await fleetUpstream(gateway, [sick, ...well], {
    timeout,
    retry_on: { http_statuses: [500] },
    checks,
  });
  await drive(upstream, 80);
  const before = sick.requests.length;
  sick.behave(node(() => fault));
  const replies = await drive(upstream, 240);
  const met = sick.requests.slice(before);
  publish(context, { attempts: met.length, lastAfter: (met.at(-1).time - met[0].time) / 1000 });
  expect(failed(replies)).toEqual([]);
  expect(met.length).toBeLessThanOrEqual(4 * mostPerIsolate);
  await upstream.becomes(sick, "unhealthy");
});
