import { describe, expect, it } from "vitest";
import { inTurn, repeat, statusesOf, TARGETS, useBench } from "../support.ts";

const ISOLATES = 8;
const { gateway, origin, route, call, reached, objection, upstream } = useBench({ isolates: ISOLATES });

const HOUR = 3600;
/** Sliding windows align to the clock, and no test will meet the end of this one. */
const CENTURY = 100 * 365 * 86_400;
const counting = (config, target = "server") => route({ "limit-count": { time_window: HOUR, ...config } }, target);
const statusOf = async (path, headers = {}) => (await call(path, { headers })).status;
const times = (count, path, headers = {}) => inTurn(count, () => statusOf(path, headers));

async function burst(size, path) {
  await Promise.all(gateway.isolates.map((isolate) => isolate.put("services/catching-up", {})));
  const replies = await Promise.all(repeat(size, (index) => gateway.isolates[index % ISOLATES].raw(path)));
  return Object.groupBy(replies, ({ status }) => status);
}

describe("across eight isolates", () => {
  it.each([
    ["a fixed window", { "limit-count": { count: 50, time_window: HOUR } }],
    ["a sliding window", { "limit-count": { count: 50, time_window: CENTURY, window_type: "sliding" } }],
    ["a leaky bucket", { "limit-req": { rate: 0.001, burst: 49, key: "remote_addr", nodelay: true } }],
  ])("%s passes exactly 50 of a burst of 200", async (_kind, plugins) => {
    const { 200: passed, 503: refused } = await burst(200, await route(plugins));
    expect([passed.length, refused.length, origin.requests.length]).toEqual([50, 150, 50]);
    expect(refused.every(({ headers }) => Number(headers["retry-after"]) >= 1)).toBe(true);
  });
});

describe("limit-count", () => {
  it.each(TARGETS)("counts down in its headers, then refuses, in front of a %s", async (target) => {
    const path = await counting({ count: 2, rejected_code: 429, rejected_msg: "slow down" }, target);
    const replies = await inTurn(3, () => call(path));
    expect(
      replies.map(({ status, headers }) => [status, headers["x-ratelimit-limit"], headers["x-ratelimit-remaining"]]),
    ).toEqual([
      [200, "2", "1"],
      [200, "2", "0"],
      [429, "2", "0"],
    ]);
    const [first, , { headers, body }] = replies;
    expect([first.headers["x-ratelimit-reset"], first.headers["retry-after"]]).toEqual(["3600", undefined]);
    expect(headers["x-ratelimit-reset"]).toMatch(/^3[56]\d\d(\.\d\d?)?$/);
    expect(Number(headers["retry-after"])).toBe(Math.ceil(headers["x-ratelimit-reset"]));
    expect(body).toEqual({ error_msg: "slow down" });
    expect(reached(target)).toHaveLength(2);
  });

  it.each(["fixed", "sliding"])("passes again after a %s window, however often it refused", async (window_type) => {
    const path = await counting({ count: 1, time_window: 1, window_type });
    await expect.poll(() => statusOf(path)).toBe(503);
    await expect.poll(() => statusOf(path)).toBe(200);
  });

  it("counts by a variable, and by address where it is missing", async () => {
    const path = await counting({ count: 1, key: "http_x_user" });
    const sent = [
      { "x-user": "a" },
      { "x-user": "192.0.2.1" },
      { "cf-connecting-ip": "192.0.2.1" },
      { "cf-connecting-ip": "192.0.2.2" },
    ];
    for (const headers of sent) expect(await times(2, path, headers)).toEqual([200, 503]);
  });

  it("counts by a combination, or by a constant", async () => {
    const combined = await counting({ count: 1, key_type: "var_combination", key: "$arg_a $arg_b" });
    const queries = ["?a=1&b=1", "?a=1&b=2", "?b=1&a=1"];
    expect(await inTurn(3, (index) => statusOf(combined + queries[index]))).toEqual([200, 200, 503]);
    const constant = await counting({ count: 1, key_type: "constant", key: "all" });
    expect(await inTurn(2, (index) => statusOf(constant, { "cf-connecting-ip": `192.0.2.${index}` }))).toEqual([
      200, 503,
    ]);
  });

  it("shares a counter in a group, a service or a consumer, and not between equal routes", async () => {
    const limit = { "limit-count": { count: 1, time_window: HOUR } };
    await gateway.put("services/limited", { plugins: limit, upstream: upstream() });
    await gateway.put("consumers/ann", { username: "ann", plugins: { "key-auth": { key: "ann" }, ...limit } });
    const onTwoRoutes = (make) => inTurn(2, async () => statusOf(await make(), { apikey: "ann" }));
    expect(await onTwoRoutes(() => route(limit))).toEqual([200, 200]);
    expect(await onTwoRoutes(() => counting({ count: 1, group: "g" }))).toEqual([200, 503]);
    expect(await onTwoRoutes(() => route({}, "server", { service_id: "limited" }))).toEqual([200, 503]);
    expect(await onTwoRoutes(() => route({ "key-auth": {} }))).toEqual([200, 503]);
  });

  it("keeps its counters when saved again, and starts afresh when edited", async () => {
    const save = (limit, desc) =>
      gateway.put("routes/saved", { uri: "/saved", desc, upstream: upstream(), plugins: { "limit-count": limit } });
    await save({ count: 1, time_window: HOUR, redis_password: "p" }, "first");
    expect(await statusOf("/saved")).toBe(200);
    await save({ redis_password: "p", time_window: HOUR, count: 1 }, "second");
    expect(await statusOf("/saved")).toBe(503);
    await save({ count: 2, time_window: HOUR }, "third");
    expect(await times(3, "/saved")).toEqual([200, 200, 503]);
  });

  it("applies a count from a template to the running counter at once", async () => {
    const path = await counting({ count: "${http_x_quota ?? 1}" });
    expect(await times(2, path)).toEqual([200, 503]);
    expect(await times(2, path, { "x-quota": "2" })).toEqual([200, 503]);
    for (const quota of ["0", "1.5", "many", "9007199254740992"])
      expect(await statusOf(path, { "x-quota": quota })).toBe(400);
    expect(await times(2, await counting({ count: 1, time_window: Number.MAX_SAFE_INTEGER }))).toEqual([200, 503]);
  });

  it("runs rules in order, each with its own counter and headers", async () => {
    const rules = [
      { count: 3, time_window: HOUR, key: "$arg_team", header_prefix: "Team" },
      { count: 1, time_window: HOUR, key: "$arg_user" },
    ];
    const path = await route({ "limit-count": { rules } });
    const quota = async (query) => {
      const { status, headers } = await call(path + query);
      return [status, headers["x-team-ratelimit-remaining"], headers["x-2-ratelimit-remaining"]];
    };
    expect(await quota("?team=x&user=x")).toEqual([200, "2", "0"]);
    expect(await quota("?team=x&user=x")).toEqual([503, "1", "0"]);
    expect(await quota("?team=x")).toEqual([200, "0", undefined]);
    expect(await quota("?team=x&user=y")).toEqual([503, "0", undefined]);
    expect(await quota("?user=y")).toEqual([200, undefined, "0"]);
    expect(await quota("")).toEqual([400, undefined, undefined]);
  });

  it("renames its headers as the metadata says, or leaves them out", async () => {
    const names = async (path) => Object.keys((await call(path)).headers).filter((name) => /limit|left/.test(name));
    expect(await names(await counting({ count: 9, show_limit_quota_header: false }))).toEqual([]);
    const path = await counting({ count: 9 });
    await gateway.put("plugin_metadata/limit-count", { remaining_header: "X-Left" });
    expect(await names(path)).toEqual(["x-left", "x-ratelimit-limit", "x-ratelimit-reset"]);
    await gateway.admin("DELETE", "plugin_metadata/limit-count");
  });

  it.each(["redis", "redis-cluster", "redis-sentinel"])("counts under policy %s, and says where", async (policy) => {
    const plugins = { "limit-count": { count: 1, time_window: HOUR, policy, redis_host: "localhost" } };
    const { warnings } = await gateway.put(`routes/${policy}`, { uri: `/${policy}`, plugins, upstream: upstream() });
    expect(warnings.filter((warning) => warning.includes("Durable Object"))).toHaveLength(2);
    expect(await times(2, `/${policy}`)).toEqual([200, 503]);
  });

  const rule = { count: 1, time_window: 1, key: "$arg_a" };
  it.each([
    [{ count: 1 }, '"time_window" is required'],
    [{ count: "ten", time_window: 1 }, "whole number"],
    [{ count: 1, time_window: 1, key: "$remote_addr" }, "without $"],
    [{ count: 1, time_window: 1, key: "consumer" }, "no variable"],
    [{ count: 1, rules: [rule] }, "count/time_window and rules cannot be specified at the same time"],
    [{ group: "g", rules: [rule] }, "group and rules cannot be specified at the same time"],
    [{ rules: [rule, rule] }, "duplicate key '$arg_a' in rules"],
  ])("refuses %j", async (config, message) => {
    expect(await objection({ "limit-count": config })).toContain(message);
  });
});

describe("limit-req", () => {
  it.each(TARGETS)("refuses what exceeds the burst, in front of a %s", async (target) => {
    const limit = { rate: 0.01, burst: 1, key: "arg_user", nodelay: true, rejected_code: 429 };
    const path = await route({ "limit-req": limit }, target);
    const replies = await inTurn(3, () => call(`${path}?user=a`));
    expect(statusesOf(replies)).toEqual([200, 200, 429]);
    expect(Number(replies[2].headers["retry-after"])).toBeGreaterThan(50);
    expect(await statusOf(`${path}?user=b`)).toBe(200);
  });

  it("holds a burst back to the rate", async () => {
    const path = await route({ "limit-req": { rate: 4, burst: 9, key: "remote_addr" } });
    const start = Date.now();
    expect(statusesOf(await Promise.all(repeat(4, () => call(path))))).toEqual([200, 200, 200, 200]);
    expect(origin.requests[3].time - start).toBeGreaterThanOrEqual(740);
  });

  it("sends nothing for a client that leaves while it is held", async () => {
    const path = await route({ "limit-req": { rate: 0.01, burst: 1, key: "remote_addr" } });
    await gateway.raw(path);
    const leaving = new AbortController();
    const pair = repeat(2, () => gateway.raw(path, { signal: leaving.signal }).catch(() => "left"));
    expect(await Promise.race(pair)).toMatchObject({ status: 503 });
    leaving.abort();
    await expect
      .poll(() => gateway.logs.some((line) => line.includes(path) && line.includes('"status":499')))
      .toBe(true);
    expect(origin.requests).toHaveLength(1);
  });
});
