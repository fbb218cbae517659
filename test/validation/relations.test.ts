import { beforeEach, describe, expect, test } from "vitest";
import { empty } from "../admin/helpers.ts";
import { pulsegate } from "../cli/run.ts";
import { useGateway } from "../support/hooks.ts";
import { ADMIN_KEY } from "../support/keys.ts";
import { PUBLIC, warningsOf } from "./support.ts";

const gateway = useGateway({ isolates: 2 });
beforeEach(() => empty(gateway));

const including = (text) => expect.stringContaining(text);
const put = (path, value) => warningsOf(gateway, path, value);
const route = (fields) => ({ ...(!fields.uris && { uri: "/a" }), upstream: PUBLIC, ...fields });
const SHADOWED = including("routes/low is never reached: it is shadowed by routes/high");

describe("a route that another shadows", () => {
  test.each([
    [{}, {}],
    [{}, { methods: ["GET"], vars: [["arg_a", "1"]], remote_addr: "::1" }],
    [{ uri: "/u/:id" }, { uri: "/u/:name" }],
    [{ uri: "/u/*" }, { uris: ["/u/:id/orders", "/u/*rest"] }],
    [{ hosts: ["A.test.", "b.test"] }, { host: "a.test" }],
    [{ host: "*" }, {}],
    [{ remote_addr: "10.0.0.0/8" }, { remote_addrs: ["10.1.0.0/16", "10.2.3.4"] }],
    [{ vars: [["arg_a", "1"]] }, { vars: ["AND", ["arg_b", ">", 2], ["arg_a", "==", "1"]] }],
  ])("is warned of in either order, and in a document: %j over %j", async (wide, narrow) => {
    const [high, low] = [route({ ...wide, priority: 1 }), route(narrow)];
    expect([await put("routes/high", high), await put("routes/low", low)]).toEqual([[], [SHADOWED]]);
    await gateway.admin("DELETE", "routes/high");
    expect([await put("routes/low", low), await put("routes/high", high)]).toEqual([[], [SHADOWED]]);
    const routes = [
      { id: "low", ...low },
      { id: "high", ...high },
    ];
    expect(await put("configs", { routes })).toEqual([SHADOWED]);
    expect((await pulsegate("validate a.json", { files: { "a.json": { routes } } })).stdout).toEqual(SHADOWED);
  });

  test.each([
    [{ uri: "/*" }, {}],
    [{}, { host: "a.test" }],
    [{ host: "*.test" }, { host: "a.test" }],
    [{ methods: ["GET"] }, { methods: ["GET", "HEAD"] }],
    [{}, { uris: ["/a", "/b"] }],
    [{ uri: "/u/:id" }, { uri: "/u/*" }],
    [{ vars: [["arg_a", "1"]] }, {}],
    [{ remote_addr: "10.0.0.0/16" }, { remote_addr: "10.0.0.0/8" }],
    [
      { uri: "/:a/:b", vars: [["uri_param_a", "1"]] },
      { uri: "/:b/:a", vars: [["uri_param_a", "1"]] },
    ],
    [{ status: 0 }, {}],
    [{}, { status: 0 }],
  ])("is not one that keeps some request: %j over %j", async (wide, narrow) => {
    await put("routes/high", route({ ...wide, priority: 1 }));
    expect(await put("routes/low", route(narrow))).toEqual([]);
  });

  test("is the younger of two equals, through whichever isolate each was written", async () => {
    await gateway.isolates[1].put("routes/z", route({}));
    const { body } = await gateway.admin("POST", "routes", route({}));
    expect(body.warnings).toEqual([including(`routes/${body.value.id} is never reached`)]);
    expect((await gateway.admin("PATCH", `routes/${body.value.id}`, { uri: "/b" })).body.warnings).toBeUndefined();
  });

  test("may be shadowed by several together, or through a service's hosts, but not by one with a ttl", async () => {
    await put("routes/brief?ttl=600", route({ priority: 2 }));
    await put("routes/get", route({ methods: ["GET"], priority: 1 }));
    expect(await put("routes/both", route({ methods: ["GET", "PUT"] }))).not.toContainEqual(
      including("routes/both is"),
    );
    await gateway.admin("DELETE", "routes/brief");
    expect(await put("routes/put", route({ methods: ["PUT"], priority: 1 }))).toEqual([
      including("by routes/get, routes/put"),
    ]);

    await put("services/s", { hosts: ["b.test"] });
    await put("routes/high", route({ service_id: "s" }));
    expect(await put("routes/low", route({ host: "a.test" }))).toEqual([]);
    expect(await put("services/s", { hosts: ["a.test"] })).toEqual([SHADOWED]);
  });
});

describe("a node on the gateway's own hostname", () => {
  const LOOP = including("is the gateway's own hostname");
  const on = (node) => ({ nodes: { [node]: 1 } });

  test.each([
    { host: "api.test", upstream: on("API.test.:80") },
    { hosts: ["*.api.test"], upstream: on("eu.api.test") },
    { host: "api.test", plugins: { "forward-auth": { uri: "https://api.test/auth" } } },
    {
      host: "api.test",
      plugins: { "traffic-split": { rules: [{ weighted_upstreams: [{ upstream: on("api.test") }] }] } },
    },
  ])("is warned of in %j", async (fields) => {
    expect(await put("routes/1", route(fields))).toEqual([LOOP]);
  });

  test("is warned of at whichever write completes it", async () => {
    await put("upstreams/1", on("api.test"));
    expect(await put("services/1", { upstream_id: 1 })).toEqual([]);
    expect(await put("routes/1", { uri: "/a", host: "api.test", service_id: 1 })).toEqual([LOOP]);
    expect(await put("upstreams/1", PUBLIC)).toEqual([]);
    expect(await put("upstreams/1", on("api.test"))).toEqual([LOOP]);
    expect(await put("routes/1", { uri: "/a", service_id: 1 })).toEqual([]);
    expect(await put("services/1", { upstream_id: 1, hosts: ["api.test"] })).toEqual([LOOP]);
  });

  test("may be the Admin API's, where on one machine the port tells servers apart", async () => {
    const headers = { host: "gateway.test", "x-api-key": ADMIN_KEY };
    const reply = await gateway.raw("/apisix/admin/upstreams/1", {
      method: "PUT",
      headers,
      body: JSON.stringify(on("gateway.test")),
    });
    expect(String(reply.body)).toEqual(including("own hostname (the Admin API's)"));
    expect(await put("upstreams/1", on(new URL(gateway.url).host))).toContainEqual(LOOP);
    expect(await put("upstreams/1", on("127.0.0.1:1"))).not.toContainEqual(LOOP);
  });

  test.each([
    { host: "example.com" },
    { host: "*" },
    { host: "api.test", upstream: { ...on("api.test"), binding: "API" } },
  ])("is not seen in %j", async (fields) => {
    expect(await put("routes/1", route(fields))).not.toContainEqual(LOOP);
  });
});

describe("a Host that proxy-rewrite sets", () => {
  const CLASH = including("sets another Host for the nodes of");
  const TLS = { scheme: "https", ...PUBLIC };
  const rewriting = (config) => ({ plugins: { "proxy-rewrite": config } });
  const renaming = rewriting({ host: "b.test" });

  test.each([
    { host: "b.test" },
    { headers: { Host: "b.test" } },
    { headers: { set: { HOST: "$arg_site" } } },
    { headers: { add: { host: "b.test" } } },
  ])("by %j is warned of for an HTTPS node and one on Cloudflare", async (config) => {
    for (const upstream of [TLS, { nodes: { "app.me.workers.dev": 1 } }])
      expect(await put("routes/1", route({ ...rewriting(config), upstream }))).toEqual([CLASH]);
  });

  test.each([
    ["services/1", { service_id: 1 }],
    ["plugin_configs/1", { plugin_config_id: 1 }],
    ["global_rules/1", {}],
    ["consumer_groups/1", { plugins: { "key-auth": {} } }],
    ["consumers/jack", { plugins: { "key-auth": {} } }],
  ])("in %s is warned of at whichever write completes it", async (holder, fields) => {
    const user = { uri: "/a", upstream_id: 1, ...fields };
    await put("upstreams/1", TLS);
    expect(await put(holder, renaming)).toEqual([]);
    expect(await put("routes/1", user)).toEqual([CLASH]);
    expect(await put("upstreams/1", PUBLIC)).toEqual([]);
    expect(await put("upstreams/1", TLS)).toEqual([CLASH]);
    expect(await put(holder, { plugins: {} })).toEqual([]);
    expect(await put(holder, renaming)).toEqual([CLASH]);
    expect(await put("configs", (await gateway.admin("GET", "configs")).body)).toEqual([CLASH]);
  });

  test.each([
    { ...renaming },
    { ...renaming, upstream: { ...TLS, pass_host: "node" } },
    { ...rewriting({ host: "origin.example.com" }), upstream: TLS },
    { ...rewriting({ host: "b.test", _meta: { disable: true } }), upstream: TLS },
  ])("is no trouble in %j", async (fields) => {
    expect(await put("routes/1", route(fields))).toEqual([]);
  });
});
