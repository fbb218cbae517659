import { beforeEach, describe, expect, test } from "vitest";
import { empty, expectRefusal, statusAt, upstreamOf } from "../admin/helpers.ts";
import { envFor, pulsegate } from "../cli/run.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { PUBLIC, storeAsReleased, warningsOf } from "./support.ts";

const gateway = useGateway();
const origin = useOrigin();
beforeEach(() => empty(gateway));

const including = (text) => expect.stringContaining(text);
const warnings = (fields) =>
  warningsOf(gateway, "routes/1", { ...(!fields.uris && { uri: "/a" }), upstream: PUBLIC, ...fields });

describe("a uri", () => {
  test.each([
    ["/users/{id}", ":name"],
    ["/users/{id:[0-9]+}/*", ":name"],
    ["/{proxy+}", "*name"],
    ["/users/<int:id>", ":name"],
    ["/blog/[...slug]", "*name"],
    ["/users/:id?", "uris"],
    ["/users/:id(\\d+)", "vars"],
    ["/files/:name.json", "vars"],
    ["/files/report.:format", "start of a segment"],
    ["/api/.*", "not a regular expression"],
    ["/(a|b)/c", "not a regular expression"],
    ["/users/[0-9]+", "not a regular expression"],
    ["/end$", "not a regular expression"],
    ["/search?q=1", "arg_page"],
    ["/a%20b", "decoded"],
    ["/a//b", "merged"],
    ["/a/../b", "dot segments"],
  ])("%s is stored with a warning that names the cure", async (uri, cure) => {
    expect(await warnings({ uri })).toEqual([including(cure)]);
    expect(await warnings({ uris: ["/fine", uri] })).toEqual([expect.stringMatching(/^uris\.1: /)]);
  });

  test("that means what it says has none", async () => {
    const uris = [
      "*",
      "/a/:user-id/*rest",
      "/v1/things:batchGet",
      "/Products(1)",
      "/$metadata",
      "/.well-known/*",
      "/app.*",
      "/c++",
      "/100%",
      "/a b",
      "/é",
    ];
    expect(await warnings({ uris })).toEqual([]);
  });
});

test("a host with a final dot works", async () => {
  await gateway.put("routes/1", { uri: "/a", host: "a.test.", upstream: upstreamOf(origin) });
  for (const host of ["a.test", "a.test."]) expect(await statusAt(gateway, "/a", { headers: { host } })).toBe(200);
});

test.each([
  [{ vars: [["post_arg.items[*].type", "has", "a"]] }, "vars.0.0: post_arg takes no JSONPath"],
  [{ vars: ["OR", ["arg_a", "1"], ["post_arg.items[0]", "a"]] }, "post_arg.items.0.type"],
  [{ vars: [["post_arg..type", "a"]] }, "JSONPath"],
  [{ plugins: { cors: { _meta: { filter: [["post_arg.a.*.b", "a"]] } } } }, "JSONPath"],
  [{ plugins: { "limit-count": { count: 1, time_window: 1, key: "post_arg.a[*]" } } }, "JSONPath"],
  [{ plugins: { "proxy-rewrite": { headers: { a: "$post_arg.a[0].b" } } } }, "JSONPath"],
  [{ vars: [["consumer_name", "==", "jack"]] }, "no value while a route is being chosen"],
  [{ methods: ["GET", "POST", "GET"] }, "methods: item 3 repeats item 1; remove"],
  [{ upstream: { ...PUBLIC, upstream_host: "b.test" } }, 'unless pass_host is "rewrite"'],
  [{ upstream: { ...PUBLIC, key: "uri" } }, 'unless type is "chash"'],
  [{ uris: ["/a", "/a"] }, "uris: item 2"],
  [{ hosts: ["a.test", "A.test"] }, "hosts: item 2"],
  [{ remote_addrs: ["::1", "::1"] }, "remote_addrs: item 2"],
  [{ upstream: { ...PUBLIC, retries: 1, retry_on: { http_statuses: [502, 502] } } }, "http_statuses: item 2"],
  [{ plugins: { "ip-restriction": { whitelist: ["::1", "::1"] } } }, "whitelist: item 2"],
  [{ plugins: { "proxy-rewrite": { headers: { remove: ["A", "a"] } } } }, "remove: item 2"],
])("%j is stored with a warning", async (fields, warning) => {
  expect(await warnings(fields)).toContainEqual(including(warning));
});

test("a repeat that has a meaning, and a body's path that works, have none", async () => {
  const vars = [
    ["post_arg.items.0.type", "in", ["a", "a"]],
    ["post_arg.user[name]", "status"],
  ];
  const plugins = { "proxy-rewrite": { regex_uri: ["/a", "/a"], headers: { set: { methods: ["a", "a"] } } } };
  expect(await warnings({ vars, plugins })).toEqual([]);
});

describe("another Host", () => {
  const TLS = { scheme: "https", ...PUBLIC };
  const WORKER = { nodes: { "app.me.workers.dev": 1 } };
  const probing = (active) => ({ checks: { active } });

  test.each([
    [{ ...TLS, pass_host: "pass" }, "own DNS name"],
    [{ ...TLS, pass_host: "rewrite", upstream_host: "b.test" }, "own DNS name"],
    [{ ...TLS, ...probing({ type: "https", host: "b.test" }) }, "own DNS name"],
    [{ ...TLS, ...probing({ type: "https", req_headers: ["HOST: b.test"] }) }, "own DNS name"],
    [{ ...WORKER, pass_host: "pass" }, "X-Forwarded-Host"],
    [{ nodes: { "site.pages.dev": 1 }, pass_host: "rewrite", upstream_host: "b.test" }, "on Cloudflare"],
    [{ ...WORKER, ...probing({ host: "b.test" }) }, "on Cloudflare"],
    [{ ...WORKER, ...probing({ type: "tcp" }) }, "probe it by http"],
  ])("for %j is warned of wherever the upstream stands", async (upstream, cure) => {
    expect(await warningsOf(gateway, "upstreams/1", upstream)).toEqual([including(cure)]);
    const plugins = { "traffic-split": { rules: [{ weighted_upstreams: [{ upstream }] }] } };
    expect(await warningsOf(gateway, "plugin_configs/1", { plugins })).toEqual([including(cure)]);
  });

  test.each([
    { ...PUBLIC, pass_host: "pass" },
    { ...TLS, pass_host: "rewrite", upstream_host: "Origin.example.com" },
    { ...WORKER, scheme: "https", ...probing({ type: "https", host: "app.me.workers.dev:443" }) },
  ])("is no trouble for %j", async (upstream) => {
    expect(await warningsOf(gateway, "upstreams/1", upstream)).toEqual([]);
  });
});

test.each([
  ["plugin_metadata/limit-count", { limit_header: "a b" }, "limit-count"],
  ["plugin_metadata/cors", { allow_origins: 1 }, "cors"],
  ["plugin_metadata/azure-functions", { master_apikey: "******" }, "azure-functions"],
  ["plugin_metadata/azure-functions", { master_apikey: "$ENC://1.00000000.AAAA" }, "azure-functions"],
  ["services/1", { plugins: { cors: { strict: "yes" } } }, "cors"],
  [
    "services/1",
    { plugins: { "traffic-split": { rules: [{ weighted_upstreams: [{ upstream_id: 9 }] }] } } },
    "traffic-split",
  ],
  ["services/1", { plugins: { cors: null } }, "cors"],
  ["consumers/a", { plugins: { "key-auth": { key: "******" } } }, "key-auth"],
])("the refusal of %s with %j names the plugin", async (path, value, name) => {
  await expectRefusal(gateway.admin("PUT", path, value), 400, including(name));
});

test("what a rule for new writes would refuse is served, patched, synced and restored once it is stored", async () => {
  const fields = {
    methods: ["GET", "GET"],
    vars: [["http_a", "~=", "$secret://a"]],
    plugins: { cors: { strict: "yes" }, "limit-count": { count: 9, time_window: 1, ipv6_prefix: "/64" } },
  };
  const route = { uri: "/a", upstream: upstreamOf(origin) };
  await gateway.put("routes/1", route);
  await expectRefusal(
    gateway.admin("PUT", "routes/1", { ...route, plugins: fields.plugins }),
    400,
    including("strict"),
  );
  await expectRefusal(gateway.admin("PUT", "routes/1", { ...route, vars: fields.vars }), 400, including("$secret://"));
  await storeAsReleased(gateway, "routes/1", { methods: fields.methods, plugins: fields.plugins });
  expect(await statusAt(gateway, "/a")).toBe(200);
  // Such a condition fails its own route's requests, but must not hold up the rest of a configuration.
  await storeAsReleased(gateway, "routes/1", fields);

  const patched = await gateway.admin("PATCH", "routes/1", { desc: "kept" });
  expect(patched.body.warnings).toContainEqual(including("only where it already holds it"));
  const env = envFor(gateway);
  const { cwd } = await pulsegate("dump a.json", { env });
  await gateway.admin("PATCH", "routes/1", { desc: "changed" });
  for (const line of ["validate a.json", "sync a.json"])
    expect(await pulsegate(line, { env, cwd })).toMatchObject({ code: 0 });

  const { revision } = await empty(gateway);
  expect((await gateway.admin("POST", `revisions/${revision - 1}/restore`)).status).toBe(200);
  expect((await gateway.admin("GET", "routes/1")).body.value).toMatchObject({ ...fields, desc: "kept" });
});
