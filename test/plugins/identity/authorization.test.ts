import { beforeAll, beforeEach, describe, expect, it } from "vitest";
import { useOrigin } from "../../support/hooks.ts";
import { closedPort } from "../../support/origin.ts";
import { TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, objection } = useBench();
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

  it("fails closed", async () => {
    const path = await route(asking());
    for (const allow of [null, 0, 1, "false", "true", {}]) {
      decide({ allow });
      expect((await call(path)).status).toBe(403);
    }
    const huge = JSON.stringify({ result: { allow: true, reason: "x".repeat(1_100_000) } });
    for (const reply of [["<html>"], ["{}"], ['{"result":true}'], [huge], ['{"result":{"allow":true}}', 500]]) {
      answer(...reply);
      expect((await call(path)).status).toBe(503);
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
