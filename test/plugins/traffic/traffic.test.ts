import { beforeEach, describe, expect, it } from "vitest";
import { apiBreaker, Breaker } from "../../../src/plugins/traffic/api-breaker.ts";
import { useOrigin } from "../../support/hooks.ts";
import { inTurn, statusesOf, TARGETS, useBench } from "../support.ts";

const { gateway, origin, lambda, route, call, reached, objection, upstream, onLambda } = useBench();
const canary = useOrigin("echo", { name: "canary" });
beforeEach(() => canary.restore());

const onCanary = () => ({ nodes: { [canary.node]: 1 } });
const splitting = (...rules) => ({ "traffic-split": { rules } });
const nameAt = async (path, init = {}) => (await call(path, init)).body.name;

describe("traffic-split", () => {
  it.each(TARGETS)("shares traffic by weight with the route's own %s", async (target) => {
    const weighted_upstreams = [
      { upstream: onCanary(), weight: 1 },
      { weight: 3 },
      { upstream: onCanary(), weight: 0 },
    ];
    const path = await route(splitting({ weighted_upstreams }), target);
    await inTurn(12, () => call(path));
    expect([canary.requests.length, reached(target).length]).toEqual([3, 9]);
  });

  it("takes the first rule of which any entry matches, and else the route's upstream", async () => {
    await gateway.put("upstreams/canary", onCanary());
    const path = await route(
      splitting(
        {
          match: [{ vars: [["arg_v", "==", "2"]] }, { vars: [["http_x_beta", "==", "1"]] }],
          weighted_upstreams: [{ upstream_id: "canary" }],
        },
        {
          match: [{ vars: [["arg_v", ">", 1]] }],
          weighted_upstreams: [{ upstream: { nodes: [{ weight: 1, function: onLambda() }] } }],
        },
      ),
    );
    expect(await nameAt(`${path}?v=2`)).toBe("canary");
    expect(await nameAt(path, { headers: { "x-beta": "1" } })).toBe("canary");
    expect(await nameAt(`${path}?v=3`)).toBe("lambda");
    expect(await nameAt(path)).toBe(origin.name);
  });

  it.each(["inline", "by id"])("keeps the health checks of a target given %s", async (form) => {
    const active = { http_path: "/probe", healthy: { interval: 1 }, unhealthy: { interval: 1, http_failures: 1 } };
    const checked = { nodes: { [canary.node]: 1, [origin.node]: 1 }, retries: 0, checks: { active } };
    if (form === "by id") await gateway.put("upstreams/checked", checked);
    canary.behave(500);
    const target = form === "inline" ? { upstream: checked } : { upstream_id: "checked" };
    const path = await route(splitting({ weighted_upstreams: [target] }));
    await expect.poll(async () => statusesOf(await inTurn(4, () => call(path)))).toEqual([200, 200, 200, 200]);
    expect(canary.requests.map(({ url }) => url)).toContain("/probe");
    await gateway.admin("DELETE", `routes${path}`);
    if (form === "by id") await gateway.admin("DELETE", "upstreams/checked");
  });

  it("needs its upstreams to exist, and keeps them from being deleted", async () => {
    const plugins = splitting({ weighted_upstreams: [{ upstream_id: 7 }] });
    expect(await objection(plugins)).toContain("upstream id [7]");
    await gateway.put("upstreams/7", onCanary());
    const path = await route(plugins);
    expect((await gateway.admin("DELETE", "upstreams/7")).body.error_msg).toContain("plugin in route");
    await gateway.admin("DELETE", "upstreams/7?force=true");
    expect((await call(path)).status).toBe(502);
  });
});

describe("api-breaker", () => {
  it.each(TARGETS)("spares a failing %s on all of the route's paths, then tries it again", async (target) => {
    const config = {
      break_response_code: 503,
      break_response_body: '{"resting":true}',
      break_response_headers: [
        { key: "Content-Type", value: "application/json" },
        { key: "X-Client", value: "$remote_addr" },
      ],
      unhealthy: { failures: 2 },
    };
    const path = await route({ "api-breaker": config }, target);
    origin.behave(500);
    await lambda.setMode(500);
    const replies = await inTurn(3, (index) => call(`${path}/failing/${index}`));
    expect(statusesOf(replies)).toEqual([500, 500, 503]);
    expect(replies[2]).toMatchObject({ headers: { "x-client": "127.0.0.1" }, body: { resting: true } });
    expect(reached(target).filter(({ url }) => url.includes("failing"))).toHaveLength(2);

    origin.behave();
    await lambda.setMode("ok");
    await expect.poll(async () => (await call(path)).status).toBe(200);
  });

  it("keeps the routes of one service apart, and does not count other plugins' answers", async () => {
    const plugins = { "api-breaker": { break_response_code: 502, unhealthy: { failures: 1 } } };
    await gateway.put("services/shared", { plugins, upstream: upstream() });
    const onService = (own = {}) => route(own, "server", { service_id: "shared" });
    const [broken, sound, answered] = [
      await onService(),
      await onService(),
      await onService({ redirect: { uri: "/", ret_code: 500, _meta: { filter: [["arg_x", "==", "1"]] } } }),
    ];
    origin.behave(500);
    await call(broken);
    origin.behave();
    expect(await call(broken)).toMatchObject({ status: 502, body: { error_msg: "the circuit breaker is open" } });
    expect((await call(sound)).status).toBe(200);
    expect(statusesOf([await call(`${answered}?x=1`), await call(answered)])).toEqual([500, 200]);
  });

  it("doubles its pause up to the maximum, until enough successes come in a row", () => {
    const breaker = new Breaker(apiBreaker.schema.parse({ break_response_code: 502, max_breaker_sec: 10 }));
    let now = 0;
    const pauseAfter = (...statuses) => {
      for (const status of statuses) breaker.record(status, now);
      const start = now;
      while (breaker.isOpen(now)) now += 1000;
      return (now - start) / 1000;
    };
    expect(pauseAfter(500, 500, 502, 404)).toBe(0);
    expect(pauseAfter(...Array(50).fill(500))).toBe(2);
    expect(pauseAfter(200, 200, 500, 200, 500, 500)).toBe(4);
    expect([pauseAfter(500, 500, 500), pauseAfter(500, 500, 500)]).toEqual([8, 10]);
    expect(pauseAfter(200, 200, 200, 500, 500, 500)).toBe(2);
  });
});
