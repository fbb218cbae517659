import { describe, expect, test } from "vitest";
import { startOrigins } from "../health/setup.ts";
import { useGateway } from "../support/hooks.ts";
import { fleetUpstream, late, loadOn } from "./fleet.ts";

const gateway = useGateway({ isolates: 4, discardLogs: true });
const retry_on = { http_statuses: [429, 503] };
const from = (client) => ({ "cf-connecting-ip": `203.0.113.${client % 250}` });
const everyOneDifferent = (index) => ({ path: `${index}`, headers: from(index) });

describe("five nodes that all answer 503 get at most 1.3 times the load", () => {
  test.for([
    ["one at a time", "roundrobin", { atOnce: 1 }],
    ["from many clients to many URLs", "roundrobin", { atOnce: 40, requestOf: everyOneDifferent }],
    ["all at once", "roundrobin", { atOnce: 600 }],
    ["when all begin on one node", "failover", { atOnce: 120 }],
  ])("%s", async ([, type, options]) => {
    const origins = await startOrigins(...Array(5).fill("echo"));
    const upstream = await fleetUpstream(gateway, origins, { type, retry_on });
    expect(await upstream.lost(20)).toBe(0);
    for (const [index, origin] of origins.entries()) origin.behave(options.atOnce > 1 ? late(10 * index, 503) : 503);
    const statuses = (await upstream.send(600, options)).map(({ status }) => status);
    expect(new Set(statuses)).toEqual(new Set([503]));
    expect(loadOn(origins) - 20).toBeGreaterThan(600);
    expect(loadOn(origins) - 20).toBeLessThanOrEqual(780);
  });
});

test("`burst` and `percent` set the bound", async () => {
  const origins = await startOrigins(503, 503);
  const retriesWith = async (retry_budget) => {
    const upstream = await fleetUpstream(gateway, origins, { retry_on, retry_budget });
    const before = loadOn(origins);
    await upstream.send(20, { isolates: [gateway] });
    return loadOn(origins) - before - 20;
  };
  expect(await retriesWith({ percent: 0, burst: 3 })).toBe(3);
  expect(await retriesWith({ percent: 50, burst: 1 })).toBe(10);
  expect(await retriesWith({ percent: 100 })).toBe(20);
});

describe("spilling over to a sound node is never limited", () => {
  test.for([
    ["a throttled node", [429], "failover"],
    ["two dead nodes among three", ["reset", "reset"], "roundrobin"],
    ["four failing nodes that are tried first", [503, "reset", 429, 503], "failover"],
    ["a hung node", ["hang"], "roundrobin"],
  ])("from %s", async ([, faults, type]) => {
    const origins = await startOrigins(...faults, late(50));
    const fields = { type, retry_on, retry_budget: { percent: 0, burst: 1 } };
    const timeout = faults.includes("hang") ? { connect: 9, send: 9, read: 3 } : undefined;
    const upstream = await fleetUpstream(gateway, origins, { ...fields, timeout });
    expect(await upstream.lost(100, { atOnce: 100, isolates: [gateway] })).toBe(0);
    expect(origins.at(-1).requests).toHaveLength(100);
  });

  test("however many retries are under way", async () => {
    const [throttled, sound] = await startOrigins(429, "echo");
    const upstream = await fleetUpstream(gateway, [throttled, sound], { type: "failover", retry_on });
    expect(await upstream.lost(1)).toBe(0);
    const held = [];
    sound.behave((_, response) => held.push(response) === 60 && held.map((waiting) => waiting.end()));
    expect(await upstream.lost(60, { atOnce: 60, isolates: [gateway] })).toBe(0);
  });

  test.for([
    ["one URL", () => ({ path: "bad" })],
    ["one path with many queries", (index) => ({ path: `bad?${index}` })],
    ["many paths", (index) => ({ path: `bad/${index}`, headers: from(7) })],
    ["the good URL, with a header", () => ({ path: "good", headers: { ...from(7), "x-bad": "1" } })],
  ])("by a client whose requests to %s fail everywhere", async ([, requestOf]) => {
    const picky = ({ url, headers }, response) =>
      response.writeHead(url.includes("bad") || headers["x-bad"] ? 503 : 200).end();
    const origins = await startOrigins(picky, picky, picky);
    const upstream = await fleetUpstream(gateway, origins, { type: "failover", retry_on });
    const isolates = [gateway];
    await upstream.send(60, { isolates, requestOf });
    expect(loadOn(origins)).toBeLessThan(90);

    origins[0].behave("reset");
    const good = { isolates, atOnce: 10, requestOf: () => ({ path: "good" }) };
    const [lost] = await Promise.all([upstream.lost(40, good), upstream.send(80, { isolates, atOnce: 10, requestOf })]);
    expect(lost).toBe(0);
  });

  describe("after a total outage has spent the budget", () => {
    async function afterOutage(type, requestOf) {
      const origins = await startOrigins(503, 503, 503);
      const upstream = await fleetUpstream(gateway, origins, { type, retry_on, retry_budget: { percent: 0 } });
      const send = (count, atOnce = 1) => upstream.lost(count, { isolates: [gateway], atOnce, requestOf });
      await send(30);
      for (const origin of origins.slice(1)) origin.behave("echo");
      return { send, dead: origins[0] };
    }

    test.for([() => ({}), everyOneDifferent])("from the first good reply on", async (requestOf) => {
      const { send } = await afterOutage("roundrobin", requestOf);
      await expect.poll(() => send(1)).toBe(0);
      expect([await send(30, 30), await send(9)]).toEqual([0, 0]);
    });

    test("from the start, when the dead node refuses connections", async () => {
      const { send, dead } = await afterOutage("failover", () => ({}));
      await dead.stop();
      expect(await send(9)).toBe(0);
    });
  });
});
