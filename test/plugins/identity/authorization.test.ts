import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { closedPort } from "../../support/origin.ts";
import { repeat, TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, objection } = useBench({ vars: { BODY_MEMORY_MB: "2" } });
const server = useOrigin();
beforeEach(() => server.restore());

const LABELS = { ann: { team: "web,platform" }, bob: { team: '["platform"]', role: "guest" }, cy: { role: "[guest" } };
const as = (name, headers = {}) => ({ headers: { apikey: `${name}-key`, ...headers } });

beforeAll(async () => {
  for (const [username, labels] of Object.entries(LABELS))
    await gateway.put(`consumers/${username}`, {
      username,
      labels,
      plugins: { "key-auth": { key: `${username}-key` } },
    });
});

describe("acl", () => {
  it.each([
    [{ allow_labels: { team: ["platform"] } }, [200, 200, 403]],
    [{ deny_labels: { role: ["guest"] } }, [200, 403, 403]],
    [{ allow_labels: { team: ["platform"] }, deny_labels: { role: ["guest"] }, rejected_code: 404 }, [200, 404, 404]],
    [{ allow_labels: { team: ["plat"], constructor: ["x"] } }, [403, 403, 403]],
  ])("judges by %j", async (acl, expected) => {
    const path = await route({ "key-auth": {}, acl });
    const replies = await Promise.all(Object.keys(LABELS).map((name) => call(path, as(name))));
    expect(replies.map(({ status }) => status)).toEqual(expected);
    expect(replies[2].body).toEqual({ message: "The consumer is forbidden." });
  });

  it("warns that it knows no external user, and admits no one for it", async () => {
    const acl = { deny_labels: { role: ["guest"] }, external_user_label_field: "role" };
    const { warnings } = await gateway.put("routes/external", { uri: "/external", plugins: { acl } });
    expect(warnings.filter((text) => text.includes("external_user"))).toEqual([
      expect.stringContaining("acl reads only a consumer's labels"),
    ]);
    expect((await call("/external")).status).toBe(401);
    expect((await call(await route({ "key-auth": {}, acl }), as("bob"))).status).toBe(403);
  });

  it("needs a consumer, and a rule", async () => {
    const path = await route({ acl: { deny_labels: { role: ["guest"] } } });
    expect(await call(path)).toMatchObject({ status: 401, body: { message: "Missing authentication." } });
    for (const acl of [{}, { allow_labels: {} }, { deny_labels: { role: [] } }])
      expect(await objection({ acl })).toContain("plugin acl err");
  });
});

describe("attach-consumer-label", () => {
  const headers = { "X-Team": "$team", "X-Role": "$role" };
  const forged = { "x-team": "forged", x_team: "forged", "x-role": "forged", "x.role": "forged" };

  it.each(TARGETS)("sends a %s the labels, and nothing of the client's", async (target) => {
    const path = await route({ "key-auth": {}, "attach-consumer-label": { headers } }, target);
    const text = JSON.stringify((await call(path, as("ann", forged))).body);
    expect(text).toContain("web,platform");
    expect(text).not.toContain("forged");
  });

  it.each([{}, { _meta: { filter: [["arg_on", "==", "1"]] } }])("withholds the client's with %j", async (more) => {
    const copying = { "proxy-rewrite": { headers: { set: { "X-Copy": "$http_x_role" } } } };
    const path = await route({ "attach-consumer-label": { headers, ...more }, ...copying });
    const { status, body } = await call(path, { headers: forged });
    expect([status, JSON.stringify(body).includes("forged")]).toEqual([200, false]);
  });

  it("refuses what it cannot attach", async () => {
    for (const headers of [{}, { "X-Team": "team" }, { Host: "$team" }])
      expect(await objection({ "attach-consumer-label": { headers } })).toContain("headers");
  });
});

describe("opa", () => {
  const asking = (config = {}) => ({ opa: { host: server.url, policy: "shop/orders", timeout: 30_000, ...config } });
  const answer = (text, status = 200) => server.behave((_request, response) => response.writeHead(status).end(text));
  const decide = (result) => answer(JSON.stringify({ result }));

  it("describes the request and its resources, without credentials", async () => {
    decide({ allow: true, headers: { "X-User": "ann", "X-Other": "1" } });
    const switches = { with_route: true, with_service: true, with_consumer: true };
    const plugins = asking({ ...switches, send_headers_upstream: ["x-user", "X-Tier"] });
    const path = await route({ "key-auth": { hide_credentials: true }, ...plugins });
    const sent = { "x-tier": "forged", x_user: "forged", x_area: "north" };
    const { body } = await call(`${path}/%61?a=1&a=2&b&c=%20`, as("ann", sent));
    const [asked] = server.requests;
    expect([asked.method, asked.url]).toEqual(["POST", "/v1/data/shop/orders"]);
    expect(JSON.parse(asked.body).input).toMatchObject({
      type: "http",
      request: {
        method: "GET",
        path: `${path}/a`,
        query: { a: ["1", "2"], b: true, c: " " },
        headers: { "x-area": "north" },
      },
      route: { id: path.slice(1) },
      consumer: { username: "ann", consumer_name: "ann", labels: LABELS.ann },
    });
    expect(String(asked.body)).not.toMatch(/ann-key|forged|plugins|nodes/);
    expect([body.headers["x-user"], body.headers["x-other"]]).toEqual(["ann", undefined]);
    expect(JSON.stringify(body)).not.toContain("forged");
  });

  it("passes on a denial's status, headers and reason", async () => {
    const path = await route(asking());
    decide({ allow: false, status_code: 429, headers: { "X-Why": ["a", "b"] }, reason: { code: 7 } });
    expect(await call(path)).toMatchObject({ status: 429, headers: { "x-why": "a, b" }, body: { code: 7 } });
    decide({ reason: "no" });
    expect(await call(path)).toMatchObject({ status: 403, body: "no" });
  });

  it("lets a value that fits no header spoil only an approval that must send it", async () => {
    const path = await route(asking({ send_headers_upstream: ["X-User"] }));
    for (const headers of [[], { "x-user": null }, { "X-Other": { a: 1 }, "no name": "a" }]) {
      decide({ allow: true, headers });
      const { status, body } = await call(path, { headers: { "x-user": "forged" } });
      expect([status, body.headers["x-user"]]).toEqual([200, undefined]);
    }
    for (const value of [{ a: 1 }, "a\nb", ["a", null]]) {
      decide({ allow: true, headers: { "x-USER": value } });
      expect((await call(path)).status).toBe(503);
    }
    decide({ status_code: 401, headers: { "X-Why": "a", "X-Other": { a: 1 } } });
    expect(await call(path)).toMatchObject({ status: 401, headers: { "x-why": "a" } });
  });

  it("turns large questions away while others fill the memory, and still asks small ones", async () => {
    const path = await route(asking());
    const waiting = [];
    server.behave((_request, response) => waiting.push(response));
    const headers = Object.fromEntries(repeat(3, (index) => [`x-large-${index}`, "x".repeat(30_000)]));
    const ended = [];
    const calls = repeat(30, async () => ended.push(await call(path, { headers })));
    await expect.poll(() => ended.length + waiting.length, { timeout: 20_000 }).toBe(30);
    expect(ended.length).toBeGreaterThan(0);
    for (const reply of ended) expect(reply).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
    decide({ allow: true });
    expect((await call(path)).status).toBe(200);
    for (const response of waiting) response.end('{"result":{"allow":false}}');
    await Promise.all(calls);
    expect((await call(path, { headers })).status).toBe(200);
  });

  it("fails closed", async () => {
    const path = await route(asking());
    for (const allow of [null, 0, 1, "false", "true", {}]) {
      decide({ allow });
      expect((await call(path)).status).toBe(403);
    }
    const huge = JSON.stringify({ result: { allow: true, reason: "x".repeat(1_100_000) } });
    for (const reply of [["<html>"], ["{}"], ['{"result":true}'], [huge], ['{"result":{"allow":true}}', 500]]) {
      answer(...reply);
      expect(await call(path)).toMatchObject({
        status: 503,
        body: { error_msg: "the policy server gave no decision" },
      });
    }
    server.behave(() => {});
    expect((await call(await route(asking({ timeout: 50 })))).status).toBe(403);
    expect((await call(await route(asking({ host: `http://127.0.0.1:${await closedPort()}` })))).status).toBe(403);
    expect(origin.requests).toEqual([]);
  });

  it("asks about every path and method that a node could read", async () => {
    server.behave((_request, response, { body }) => {
      const { method, path } = JSON.parse(body).input.request;
      response.end(JSON.stringify({ result: { allow: method !== "DELETE" && !path.includes("/admin/") } }));
    });
    const path = await route(asking());
    expect((await call(`${path}/admin;x/y`)).status).toBe(403);
    expect((await call(path, { method: "POST", headers: { "x-http-method-override": "DELETE" } })).status).toBe(403);
    expect((await call(`${path}/cars;colour=red`)).status).toBe(200);
  });
});
