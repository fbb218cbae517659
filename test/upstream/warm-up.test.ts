import { expect, test } from "vitest";
import { weightedRotation } from "../../src/upstream/balancers.ts";
import { warmth } from "../../src/upstream/warm-up.ts";
import { quickProbes, startOrigins, trafficOf, weightsOf } from "../health/setup.ts";
import { useGateway } from "../support/hooks.ts";
import { fleetUpstream } from "./fleet.ts";

const gateway = useGateway({ isolates: 3, discardLogs: true });
/** So long that a node stays at a tenth of its weight for the whole test. */
const warm_up_conf = { slow_start_time_seconds: 3600, min_weight_percent: 10 };
const START = 1_000_000;

/** How many of 44 requests each isolate sends to the origin. */
async function sharesOf(upstream, origin, isolates = gateway.isolates) {
  const shares = [];
  for (const isolate of isolates) {
    const before = trafficOf(origin).length;
    await upstream.send(44, { isolates: [isolate] });
    shares.push(trafficOf(origin).length - before);
  }
  return shares;
}

const isAbout = (expected) => (share) => Math.abs(share - expected) <= 1;

test.each([
  [1, [10, 25, 50, 75, 100]],
  [2, [10, 50, 70, 86, 100]],
  [0.5, [10, 10, 25, 56, 100]],
])("aggression %d follows APISIX's curve", (aggression, expected) => {
  const settings = { slow_start_time_seconds: 100, min_weight_percent: 10, aggression };
  const weightAt = (second) => Math.floor(100 * warmth(settings, START, START + second * 1000));
  expect([0, 25, 50, 75, 100].map(weightAt)).toEqual(expected);
});

test("the weight rises once an interval, on the clock's boundaries", () => {
  const settings = { slow_start_time_seconds: 100, min_weight_percent: 1, interval: 10 };
  const at = (second) => warmth(settings, START + 3000, START + second * 1000);
  expect([0, 9, 10, 19, 20, 103].map(at)).toEqual([0.01, 0.01, 0.07, 0.07, 0.17, 1]);
});

test("light traffic starves no node: not when weights change at every turn, nor on isolates that serve once", () => {
  const [warm, ramping] = [{ weight: 1 }, { weight: 1 }];
  const turnsOf = (rotationFor, count) =>
    Array.from({ length: count }, (_, turn) =>
      rotationFor()(
        () => true,
        (item) => (item === warm ? 1 : 0.1 + turn / 1e9),
      ),
    ).filter((item) => item === ramping).length;
  const kept = weightedRotation([warm, ramping]);
  expect(turnsOf(() => kept, 110)).toSatisfy(isAbout(10));
  expect(Math.abs(turnsOf(() => weightedRotation([warm, ramping]), 2200) - 200)).toBeLessThan(80);
});

test("small weights share evenly as soon as huge ones are out", () => {
  const items = [1e9, 1e9, 1, 1].map((weight, index) => ({ weight, index }));
  for (let round = 0; round < 20; round++) {
    const next = weightedRotation(items);
    for (let turn = 0; turn < 3; turn++) next(({ index }) => index !== round % 2);
    const picked = Array.from({ length: 20 }, () => next(({ weight }) => weight === 1).index);
    expect(Math.abs(picked.filter((index) => index === 2).length - 10)).toBeLessThanOrEqual(2);
  }
});

test("the first nodes are warm, and an added one ramps alike on warm and cold isolates, and after a restart", async () => {
  const [old, added] = await startOrigins("echo", "echo");
  const upstream = await fleetUpstream(gateway, [old], { warm_up_conf });
  await upstream.send(3, { isolates: [gateway] });
  await upstream.edit({ nodes: weightsOf(old, added) });
  await upstream.share();
  expect((await sharesOf(upstream, added)).filter(isAbout(4))).toHaveLength(3);
  await gateway.restart();
  expect((await sharesOf(upstream, added)).filter(isAbout(4))).toHaveLength(3);
});

test("a ramp ends at the full share", async () => {
  const [old, added] = await startOrigins("echo", "echo");
  const upstream = await fleetUpstream(gateway, [old], {
    warm_up_conf: { ...warm_up_conf, slow_start_time_seconds: 2 },
  });
  await upstream.edit({ nodes: weightsOf(old, added) });
  await expect.poll(() => sharesOf(upstream, added, [gateway])).toEqual([22]);
});

test("a node that returns ramps on every isolate, also those that never saw it out", async () => {
  const [steady, returning] = await startOrigins("echo", "echo");
  const upstream = await fleetUpstream(gateway, [steady, returning], {
    warm_up_conf,
    checks: { active: quickProbes() },
  });
  expect(await sharesOf(upstream, returning, [gateway])).toEqual([22]);
  returning.behave(500);
  await upstream.becomes(returning, "unhealthy");
  returning.behave("echo");
  await upstream.becomes(returning, "healthy");
  await expect.poll(async () => (await sharesOf(upstream, returning)).filter(isAbout(4))).toHaveLength(3);
});
