import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ADMIN_KEY, VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";

const gateway = useGateway();
const origin = useOrigin();

const outline = (key = ADMIN_KEY) => gateway.fetch("/apisix/console/outline", { headers: { "x-api-key": key } });
const nodes = { "127.0.0.1:1": 1, "127.0.0.1:2": 1 };

async function outlineOf(configuration) {
  await gateway.put("configs", configuration);
  return (await outline()).json();
}

test.each(["/apisix/console", "/apisix/console/"])("%s is one small page under a strict policy", async (path) => {
  const response = await gateway.fetch(path);
  const policy = response.headers.get("content-security-policy");
  expect(response.headers.get("content-type")).toBe("text/html; charset=utf-8");
  expect(policy).toMatch(/^default-src 'none'; script-src 'sha256-[^' ]+'; style-src 'sha256-[^' ]+';/);
  expect(policy).toContain("frame-ancestors 'none'");
  expect(gzipSync(await response.text()).length).toBeLessThan(36_000);
});

test("no route shadows the console or anything below it", async () => {
  await gateway.put("routes/all", { uri: "/*", upstream: { nodes: { [`127.0.0.1:${origin.port}`]: 1 } } });
  expect(await (await gateway.fetch("/apisix/console")).text()).toContain("<title>Pulsegate</title>");
  expect((await gateway.fetch("/apisix/console/app.js")).status).toBe(404);
  expect((await gateway.fetch("/apisix/console", { method: "POST" })).status).toBe(404);
  expect((await gateway.fetch("/apisix/consoles")).status).toBe(200);
  expect(origin.requests.map(({ url }) => url)).toEqual(["/apisix/consoles"]);
});

test("the outline needs a key, tells its role and is never cached", async () => {
  expect([(await outline("")).status, (await outline("wrong")).status]).toEqual([401, 401]);
  expect((await (await outline(VIEWER_KEY)).json()).role).toBe("viewer");
  const response = await outline();
  expect(response.headers.get("cache-control")).toBe("no-store");
  expect((await response.json()).role).toBe("admin");
});

test("the outline says what judges each upstream's nodes", async () => {
  const { upstreams } = await outlineOf({
    upstreams: [
      { id: "active", nodes, checks: { active: {} } },
      { id: "lone", nodes: { "127.0.0.1:1": 1 }, checks: { active: {} } },
      { id: "passive", nodes, checks: { passive: {} } },
      { id: "local", nodes, checks: { passive: { mode: "round-robin" } } },
      { id: "off", nodes, checks: { passive: { mode: "disabled" } } },
      { id: "bare", nodes },
    ],
  });
  expect(Object.fromEntries(upstreams.map(({ title, judgedBy }) => [title, judgedBy]))).toEqual({
    active: "probes",
    lone: "traffic",
    passive: "traffic",
    local: "isolate",
    off: "nothing",
    bare: "nothing",
  });
});

test("a route's own plugin and upstream come before its service's", async () => {
  const lambda = (more = {}) => ({ "aws-lambda": { function_uri: "http://127.0.0.1:3/fn", ...more } });
  const { routes } = await outlineOf({
    services: [{ id: "s", upstream: { nodes }, plugins: lambda() }],
    routes: [
      { id: "heir", uri: "/heir", service_id: "s" },
      { id: "own", uri: "/own", service_id: "s", upstream: { nodes }, plugins: lambda({ _meta: { disable: true } }) },
    ],
  });
  expect(Object.fromEntries(routes.map((route) => [route.id, route]))).toMatchObject({
    heir: {
      plugins: [{ name: "aws-lambda", disabled: false, from: "services/s" }],
      upstreams: ["services/s"],
      functions: [{ id: "http://127.0.0.1:3/fn", kind: "lambda" }],
    },
    own: { plugins: [{ name: "aws-lambda", disabled: true }], upstreams: ["routes/own"], functions: [] },
  });
});

test("a route's targets include the upstreams that its plugins name or hold", async () => {
  const weighted_upstreams = [{ upstream_id: "canary" }, { upstream: { nodes } }];
  const { routes, upstreams } = await outlineOf({
    upstreams: [{ id: "canary", nodes }],
    routes: [
      { id: "r", uri: "/", upstream: { nodes }, plugins: { "traffic-split": { rules: [{ weighted_upstreams }] } } },
    ],
  });
  expect(upstreams).toHaveLength(3);
  expect(routes[0].upstreams.toSorted()).toEqual(upstreams.map(({ key }) => key).toSorted());
});
