import { describe, expect, it } from "vitest";
import { inTurn, repeat } from "../plugins/support.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";

const ISOLATES = 3;
const gateway = useServer(() => startFaultyGateway({ isolates: ISOLATES }));
const origin = useOrigin();
const counting = (count, more = {}) => ({ "limit-count": { count, time_window: 100 * 365 * 86_400, ...more } });
let routes = 0;

async function route(plugins, id = `r${++routes}`) {
  await gateway.put(`routes/${id}`, { uri: `/${id}`, plugins, upstream: { nodes: { [origin.node]: 1 } } });
  await Promise.all(gateway.isolates.map((isolate) => isolate.put("services/catching-up", {})));
  gateway.calls.length = 0;
  return `/${id}`;
}

const send = (path, index = 0) => gateway.isolates[index % ISOLATES].raw(path);
const calls = () => gateway.calls.filter(({ type }) => /^RATE_LIMITER\.(charge|lease)/.test(type));
const slicesOut = () => gateway.objectSql("RateLimiter", calls()[0].name, "SELECT holder FROM slices");
const remainingOf = ({ headers }) => Number(headers["x-ratelimit-remaining"]);

/** Each client keeps to one isolate, and sends again as soon as it is answered. */
async function crowd(path, clients, each, spread = ISOLATES) {
  const replies = await Promise.all(repeat(clients, (client) => inTurn(each, () => send(path, client % spread))));
  return replies.flat().filter(({ status }) => status === 200).length;
}

describe("on real isolates", () => {
  it.each([
    ["a sliding window", counting(1e6, { window_type: "sliding" })],
    ["a rule's fixed window", { "limit-count": { rules: [{ count: 1e6, time_window: 3600, key: "$host" }] } }],
    ["a bucket", { "limit-req": { rate: 1e6, burst: 1e6, key: "remote_addr" } }],
  ])("%s makes at most 1 call in 50 requests for a hot key", async (_kind, plugins) => {
    expect(await crowd(await route(plugins), 20, 50, 1)).toBe(1000);
    expect(calls().length).toBeLessThanOrEqual(20);
  });

  it("slices come back from isolates that fall quiet, and the count is then exact", async () => {
    const path = await route(counting(100_000));
    await crowd(path, 36, 5);
    await expect.poll(slicesOut).toEqual([]);
    const replies = await inTurn(60, (index) => send(path, index));
    expect(replies.map(remainingOf)).toEqual(repeat(60, (index) => 100_000 - 181 - index));
  });

  it("no more than the count passes, though the object restarts with slices out", async () => {
    const path = await route(counting(600));
    const early = await crowd(path, 36, 5);
    await gateway.callObject("RATE_LIMITER", calls()[0].name, "crash");
    let passed = early + (await crowd(path, 36, 15));
    expect(passed).toBeGreaterThanOrEqual(540);
    await expect.poll(slicesOut).toEqual([]);
    await expect.poll(async () => (passed += await crowd(path, 3, 10))).toBe(600);
    expect(await crowd(path, 3, 2)).toBe(0);
  });

  it("an edit to a group's count leaves its slices unspent", async () => {
    const path = await route(counting(100_000, { group: "edited" }), "edited");
    await crowd(path, 36, 5);
    await route(counting(180, { group: "edited" }), "edited");
    expect(await crowd(path, 3, 2)).toBe(0);
  });
});
