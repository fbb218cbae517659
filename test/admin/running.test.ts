import { Ajv } from "ajv";
import { ApisixSDK } from "apisix-sdk";
import { beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { ADMIN_KEY, VIEWER_KEY } from "../support/keys.ts";
import { empty, UPSTREAM, upstreamOf } from "./helpers.ts";

const gateway = useGateway();
const origin = useOrigin();
beforeEach(() => empty(gateway));

const call = (path, key = ADMIN_KEY, method = "GET") =>
  gateway.fetch(path, { method, headers: key ? { "x-api-key": key } : {} });
const read = async (path, key?) => (await call(path, key)).json();

describe("apisix-sdk", () => {
  // A new one each time, as it caches what it reads.
  const connect = () =>
    new ApisixSDK({
      adminAPI: { baseURL: gateway.url, apiKey: ADMIN_KEY },
      controlAPI: { baseURL: gateway.url, headers: { "x-api-key": VIEWER_KEY } },
    });

  test("finds a server that speaks version 3", async () => {
    const sdk = connect();
    const info = await sdk.control.getServerInfo();
    expect(info).toEqual({
      id: expect.stringMatching(/^[0-9a-f-]{36}$/),
      hostname: "127.0.0.1",
      version: "3.18.0",
      etcd_version: "unknown",
      boot_time: expect.any(Number),
    });
    expect(Math.abs(info.boot_time - Date.now() / 1000)).toBeLessThan(3600);
    expect(await read("/v1/server_info")).toEqual(info);
    expect(await sdk.supportsFeature("credentials")).toBe(true);
  });

  test("reads back what it wrote", async () => {
    const sdk = connect();
    expect(await connect().control.getRoutes()).toEqual([]);
    await sdk.upstreams.create({ nodes: { "localhost:1": 2 } }, "u");
    await sdk.services.create({ upstream_id: "u" }, "s");
    await sdk.routes.create({ uri: "/a", service_id: "s", status: 0 }, "r");

    const route = await sdk.control.getRoute("r");
    expect(route).toEqual({
      key: "/apisix/routes/r",
      value: expect.objectContaining({ id: "r", uri: "/a", service_id: "s", status: 0, priority: 0 }),
      createdIndex: expect.any(Number),
      modifiedIndex: route.createdIndex,
      orig_modifiedIndex: route.createdIndex,
      has_domain: false,
    });
    const [service, upstream] = [await sdk.control.getService("s"), await sdk.control.getUpstream("u")];
    expect(service).toMatchObject({ key: "/apisix/services/s", value: { upstream_id: "u" }, has_domain: false });
    expect(upstream).toMatchObject({ value: { nodes: [{ host: "localhost", port: 1, weight: 2 }] }, has_domain: true });
    expect(await read("/v1/route/r")).toEqual(route);
    expect((await call("/v1/routes/r", "")).status).toBe(404);
    expect(await sdk.control.getRoutes()).toEqual([route]);
    expect(await sdk.control.getServices()).toEqual([service]);
    expect(await sdk.control.getUpstreams()).toEqual([upstream]);
  });

  test("validates against the schemas", async () => {
    const validate = (plugins) =>
      connect().control.validateSchema("route", { uri: "/a", plugins }, { validatePlugins: true });
    expect(await validate({ "key-auth": {} })).toMatchObject({ valid: true, errors: [] });
    expect(JSON.stringify(await validate({ nonesuch: {} }))).toContain("nonesuch");
  });
});

test("/v1/schema has the Admin API's schemas, and each compiles", async () => {
  const { main, plugins, stream_plugins } = await read("/v1/schema");
  expect(main.route).toEqual((await gateway.admin("GET", "schema/route")).body);
  expect(plugins).toEqual((await gateway.admin("GET", "plugins?all=true")).body);
  expect(plugins["key-auth"]).toMatchObject({ priority: 2500, type: "auth", consumer_schema: { required: ["key"] } });
  expect(stream_plugins).toEqual({});
  const ajv = new Ajv({ strict: false, validateFormats: false, unicodeRegExp: false });
  expect(ajv.validate(main.upstream, UPSTREAM)).toBe(true);
  for (const name of ["route", "service", "upstream", "consumer", "consumer_group", "global_rule", "plugin_config"])
    expect(ajv.validate(main[name], { nonesuch: 1 }), name).toBe(false);
});

test("a value has its defaults, and the stored one stays without", async () => {
  const upstream = { nodes: { "127.0.0.1": 1, "[::1]:8": 0 } };
  await gateway.put("routes/1", { uri: "/a", upstream, plugins: { "key-auth": { query: "k" } } });
  const { value, has_domain } = await read("/v1/route/1");
  expect(value).toMatchObject({ status: 1, priority: 0 });
  expect(value.plugins["key-auth"]).toMatchObject({ query: "k", header: "apikey", hide_credentials: false });
  expect(value.upstream).toEqual({
    type: "roundrobin",
    scheme: "http",
    hash_on: "vars",
    pass_host: "pass",
    nodes: [
      { host: "127.0.0.1", port: 80, weight: 1 },
      { host: "::1", port: 8, weight: 0 },
    ],
  });
  expect(has_domain).toBe(false);
  expect((await gateway.admin("GET", "routes/1")).body.value.upstream).toEqual(upstream);
});

test.for([
  [{ nodes: { localhost: 1 } }, "node"],
  [{ nodes: { localhost: 1 }, pass_host: "pass" }, "pass"],
  [{ nodes: { localhost: 1, "127.0.0.1": 1 } }, undefined],
])("the pass_host of %j is %s", async ([upstream, expected]) => {
  await gateway.put("upstreams/1", upstream);
  expect((await read("/v1/upstream/1")).value.pass_host).toBe(expected);
});

test("the viewer sees no credential, and the admin sees each", async () => {
  const azure = { function_uri: "http://localhost:1/api?code=hush-1", authorization: { apikey: "hush-2" } };
  const upstream = { nodes: [{ function: { "azure-functions": azure }, weight: 1 }] };
  await gateway.put("upstreams/1", upstream);
  await gateway.put("services/1", { upstream, plugins: { csrf: { key: "hush-3" } } });
  await gateway.put("routes/1", { uri: "/a", plugins: { "azure-functions": azure } });
  for (const path of ["routes", "route/1", "services", "service/1", "upstreams", "upstream/1"]) {
    const seen = JSON.stringify(await read(`/v1/${path}`, VIEWER_KEY));
    expect(seen).toContain('"apikey":"******"');
    expect(seen).not.toContain("hush");
    expect(JSON.stringify(await read(`/v1/${path}`))).toMatch(/hush-1.*hush-2/);
  }
});

test.for(["route", "service", "upstream"])("a missing %s is a 404 that names it", async (name) => {
  const response = await call(`/v1/${name}/2`);
  expect([response.status, await response.json()]).toEqual([404, { error_msg: `${name}[2] not found` }]);
});

describe("beside a route for /v1/*", () => {
  const PATHS = ["server_info", "schema", "traffic", "routes", "services", "upstreams", "route/1", "upstream/1"];
  const isRouted = async (...request) => (await (await call(...request)).text()).includes(origin.name);
  beforeEach(() => gateway.put("routes/1", { uri: "/v1/*", upstream: upstreamOf(origin) }));

  test.for(PATHS)("/v1/%s is the control API's only for a read with a gateway key", async (name) => {
    const path = `/v1/${name}`;
    expect([await isRouted(path), await isRouted(`${path}?a=1`, VIEWER_KEY)]).toEqual([false, false]);
    expect([await isRouted(path, ""), await isRouted(path, "theirs")]).toEqual([true, true]);
    expect(await isRouted(path, ADMIN_KEY, "POST")).toBe(true);
    await empty(gateway);
    expect((await call(path, "")).status).toBe(401);
    expect((await call(path, ADMIN_KEY, "POST")).status).toBe(404);
  });

  test.for(["orders", "routes/1", "routes/", "route", "route/1/stops", "schema/a", "schemas", "traffic/lights"])(
    "/v1/%s is the route's even with a gateway key, which the node does not see",
    async (name) => {
      const echo = await read(`/v1/${name}`);
      expect(echo.url).toBe(`/v1/${name}`);
      expect(echo.headers["x-api-key"]).toBeUndefined();
    },
  );
});
