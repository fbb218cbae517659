import * as fc from "fast-check";
import { beforeEach, describe, expect, it } from "vitest";
import { useBench } from "../plugins/support.ts";
import { useOrigin } from "../support/hooks.ts";

const { gateway, origin, route, call, upstream } = useBench();
const service = useOrigin((_request, response) => response.writeHead(204, { "x-user-id": "alice" }).end());

beforeEach(async () => {
  await service.restore();
  await gateway.put("configs", { consumers: [{ username: "ann", plugins: { "key-auth": { key: "ann-key" } } }] });
});

const vouching = (config = {}) => ({
  "forward-auth": { uri: service.url, timeout: 30_000, upstream_headers: ["X-User-Id"], ...config },
});
const COPYING = { "proxy-rewrite": { headers: { set: { "X-Remote-User": "$http_x_user_id" } } } };
const received = async (path, headers) => (await call(path, { headers })).body.headers;

describe("a header that a guard vouches for", () => {
  const claims = { apikey: "ann-key", "x-user-id": "root", x_user_id: "root", "x-user_id": "root" };
  async function expectNoClaim(path) {
    const headers = await received(path, claims);
    expect(headers["x-user-id"]).toBe("alice");
    expect(JSON.stringify(headers)).not.toContain("root");
  }

  it("is not the client's in a template, wherever the guard and the template stand", async () => {
    await expectNoClaim(await route({ ...vouching(), ...COPYING }));
    await gateway.put("services/guarded", { plugins: vouching() });
    await expectNoClaim(await route(COPYING, "server", { service_id: "guarded" }));
    await gateway.put("global_rules/1", { plugins: COPYING });
    await expectNoClaim(await route(vouching()));
    await gateway.put("global_rules/1", { plugins: vouching() });
    await expectNoClaim(await route(COPYING));
  });

  it("is withheld for a consumer's guard, and reaches the node for other consumers", async () => {
    await gateway.put("consumer_groups/checked", { plugins: vouching() });
    await gateway.put("consumers/ann", {
      username: "ann",
      group_id: "checked",
      plugins: { "key-auth": { key: "ann-key" } },
    });
    await gateway.put("consumers/bob", { username: "bob", plugins: { "key-auth": { key: "bob-key" } } });
    const path = await route({ "key-auth": {}, ...COPYING });
    await expectNoClaim(path);
    expect(await received(path, { apikey: "bob-key", "x-user-id": "own" })).toHaveProperty("x-user-id", "own");
  });

  it("chooses no route and switches off no guard", async () => {
    const isRoot = [["http_x_user_id", "==", "root"]];
    await gateway.put("routes/root", {
      uri: "/pick",
      priority: 1,
      vars: isRoot,
      plugins: vouching(),
      upstream: upstream(),
    });
    await gateway.put("routes/rest", { uri: "/pick", upstream: upstream() });
    expect(await received("/pick", { "x-user-id": "root" })).toHaveProperty("x-user-id", "root");
    expect(service.requests).toEqual([]);
    await expectNoClaim(await route(vouching({ _meta: { filter: [["http_x_user_id", "~=", "root"]] } })));
  });

  it("is absent when the guard is filtered out or degrades", async () => {
    const skipped = await route({ ...vouching({ _meta: { filter: [["arg_check", "==", "1"]] } }), ...COPYING });
    const degraded = await route({ ...vouching({ allow_degradation: true }), ...COPYING });
    service.behave("reset");
    for (const path of [skipped, degraded]) expect(JSON.stringify(await received(path, claims))).not.toContain("root");
  });

  it("may have a name like those of Cloudflare's own", async () => {
    const copying = { "proxy-rewrite": { headers: { "X-Mail": "$http_cf_access_email" } } };
    const path = await route({ ...vouching({ upstream_headers: ["Cf-Access-Email"] }), ...copying });
    expect(JSON.stringify(await received(path, { "cf-access-email": "root" }))).not.toContain("root");
  });

  it("is still shown to the service that checks it", async () => {
    await expectNoClaim(
      await route(vouching({ request_headers: ["X-User-Id"], extra_headers: { "X-Claim": "$http_x_user_id" } })),
    );
    expect(service.requests[0].headers).toMatchObject({ "x-user-id": "root", "x-claim": "root" });
  });
});

describe("other spellings of a header", () => {
  it("go with it, while unrelated ones and the operator's own stay", async () => {
    const headers = { set: { "X-Role": "guest", X_Role: "guest" }, add: { "X-Tag": "b" }, remove: ["X-User-Id"] };
    const path = await route({ "proxy-rewrite": { headers }, "request-id": {} });
    const forged = { X_User_Id: "root", "X.User-Id": "root", x_role: "root", x_tag: "root", x_request_id: "root" };
    const seen = await received(path, { ...forged, x_other: "kept", "x-other": "too" });
    expect(JSON.stringify(seen)).not.toContain("root");
    expect(seen).toMatchObject({ "x-role": "guest", x_role: "guest", x_other: "kept", "x-other": "too" });
  });

  it("never show a node that merges them anything but what the guards decided", async () => {
    const path = await route({
      ...vouching({ request_headers: ["X-Tenant-Id"] }),
      "key-auth": { header: "X-Shop-Key", hide_credentials: true },
      "proxy-rewrite": { headers: { set: { "X-Judged": "$http_x_plan_name" }, remove: ["X-Debug-Mode"] } },
    });
    const names = ["x-user-id", "x-debug-mode", "x-shop-key", "x-tenant-id", "x-plan-name", "x-consumer-username"];
    names.push("x-real-ip", "true-client-ip", "x-forwarded-host", "x-pulsegate-hops", "x-original-url");
    const spelling = fc
      .tuple(fc.constantFrom(...names), fc.array(fc.constantFrom("-", "_", "."), { minLength: 2, maxLength: 2 }))
      .map(([name, signs]) => name.split("-").reduce((start, word, index) => start + signs[index - 1] + word));
    await fc.assert(
      fc.asyncProperty(fc.uniqueArray(spelling, { maxLength: 10 }), async (sent) => {
        const claims = Object.fromEntries(sent.map((name, index) => [name, `claim-${index}`]));
        const seen = await received(path, { ...claims, "x-shop-key": "ann-key" });
        const merged = (name) =>
          Object.keys(seen)
            .filter((other) => other.replace(/[_.]/g, "-") === name)
            .map((other) => seen[other]);
        expect(merged("x-plan-name")).toEqual(merged("x-judged"));
        expect(merged("x-tenant-id")).toEqual([service.requests.at(-1).headers["x-tenant-id"] ?? []].flat());
        expect([merged("x-user-id"), merged("x-shop-key")]).toEqual([["alice"], []]);
        for (const name of names.filter((other) => !/plan|tenant/.test(other)))
          expect(merged(name).join()).not.toContain("claim");
      }),
      { numRuns: 100 },
    );
  });
});

describe("Host", () => {
  it("must be a host and perhaps a port", async () => {
    await gateway.put("routes/all", { uri: "/*", upstream: upstream() });
    const statusFor = async (host) => (await gateway.raw("/", { headers: ["Host", host] })).status;
    const malformed = ["user@a.test", "a.test/admin?", "a.test#", "a.test:x", "a.test:99999", "a.test:1:2", "a..test"];
    for (const host of [...malformed, "a b", "a.test,b.test", "a%2etest", "a.test\\b", "[::1"])
      expect(await statusFor(host), host).toBe(400);
    for (const host of ["a.test", "A.test.:8080", "my_app", "[::1]:80", "192.0.2.1"])
      expect(await statusFor(host), host).toBe(200);
  });

  it("must still be one after a template has made it", async () => {
    const path = await route({ "proxy-rewrite": { headers: { set: { Host: "$arg_tenant.inner.test" } } } });
    expect(await received(`${path}?tenant=a`, {})).toHaveProperty("host", "a.inner.test");
    for (const tenant of ["other.test/", "other.test%23", "u@a"])
      expect((await call(`${path}?tenant=${tenant}`)).status).toBe(400);
    expect(origin.requests).toHaveLength(1);
  });

  it("matches a route's host with or without a final dot", async () => {
    await gateway.put("routes/dotted", { uri: "/*", host: "a.test.", upstream: upstream() });
    for (const host of ["a.test", "a.test."]) expect((await gateway.raw("/", { headers: { host } })).status).toBe(200);
  });
});

describe("the client's address", () => {
  it.each(["true-client-ip", "x-client-ip", "x-cluster-client-ip", "fastly-client-ip"])(
    "in %s is the real one or none",
    async (name) => {
      const path = await route({});
      expect(await received(path, { [name]: "198.51.100.1", "cf-connecting-ip": "192.0.2.1" })).toHaveProperty(
        name,
        "192.0.2.1",
      );
      await gateway.raw(path, { headers: { [name]: "198.51.100.1" } });
      expect(origin.requests.at(-1).headers).not.toHaveProperty(name);
    },
  );

  it.each([
    [{ set: { "X-Forwarded-For": "203.0.113.9" } }, "203.0.113.9, 192.0.2.1"],
    [{ add: { "X-Forwarded-For": "203.0.113.9" } }, "10.0.0.1, 203.0.113.9, 192.0.2.1"],
    [{ set: { "X-Forwarded-For": "$remote_addr" } }, "192.0.2.1"],
    [{ remove: ["X-Forwarded-For"] }, undefined],
  ])("ends X-Forwarded-For after %j", async (headers, chain) => {
    const path = await route({ "proxy-rewrite": { headers } });
    const seen = await received(path, { "cf-connecting-ip": "192.0.2.1", "x-forwarded-for": "10.0.0.1" });
    expect(seen["x-forwarded-for"]).toBe(chain);
  });
});
