import { describe, expect, test } from "vitest";
import { LIMITS } from "../../src/config/limits.ts";
import { useGateway } from "../support/hooks.ts";
import { empty, expectRefusal, ROUTE, revisionOf, times, UPSTREAM } from "./helpers.ts";

const gateway = useGateway();
const including = (text) => expect.stringContaining(text);
const withUpstream = (fields) => ({ upstream: { ...UPSTREAM, ...fields } });
const lambda = (fields) => ({ plugins: { "aws-lambda": { function_uri: "https://f.test/", ...fields } } });

test.each([
  [
    { priority: "1" },
    'invalid configuration: property "priority" validation failed: wrong type: expected integer, got string',
  ],
  [{ methods: ["GET", "FETCH"] }, "failed to validate item 2: matches none of the enum values"],
  [{ timeout: { connect: 1, send: 1 } }, 'property "timeout" validation failed: property "read" is required'],
  [{ methds: [] }, 'additional properties forbidden, found methds; did you mean "methods"?'],
  [{ host: "a.test", hosts: ["b.test"] }, "only one of host or hosts is allowed"],
  [{ upstream: undefined }, "one of plugins, upstream, upstream_id or service_id is required"],
  [{ id: ".." }, 'property "id"'],
  [{ id: "a".repeat(65) }, 'property "id"'],
  [{ id: 0 }, 'property "id"'],
  [{ name: "" }, 'property "name"'],
  [{ labels: { a: "b c" } }, 'property "labels" validation failed: property "a"'],
  [{ remote_addr: "10.0.0.0/33" }, 'property "remote_addr"'],
  [{ vars: [["uri", "~~", "("]] }, 'property "vars" validation failed: Invalid regular expression'],
  [{ vars: [["remote_addr", "ipmatch", ["x"]]] }, 'property "vars"'],
  [{ desc: "\ud800" }, 'property "desc" validation failed: the text is not valid Unicode'],
  [withUpstream({ nodes: { "a.test:99999": 1 } }), 'property "nodes" validation failed: property "a.test:99999"'],
  [withUpstream({ nodes: [{ host: "http://a.test", weight: 1 }] }), 'property "host"'],
  [withUpstream({ type: "chash" }), "missing key"],
  [{ plugins: { "aws-lamda": {} } }, 'unknown plugin [aws-lamda]; did you mean "aws-lambda"?'],
  [
    { plugins: { "aws-lambda": {} } },
    'failed to check the configuration of plugin aws-lambda err: property "function_uri" is required',
  ],
  [lambda({ _meta: { other: 1 } }), "additional properties forbidden, found other"],
  // What we lack is named, and never ignored.
  [{ filter_func: "function() end" }, 'property "filter_func" validation failed: not supported: Lua'],
  [{ script: "return 1" }, 'property "script" validation failed: not supported: Lua'],
  [lambda({ _meta: { pre_function: "x" } }), 'property "pre_function" validation failed: not supported: Lua'],
  [{ plugins: { "ldap-auth": {} } }, "unknown plugin [ldap-auth]; APISIX has it, and this gateway does not"],
  [{ plugins: { "serverless-pre-function": {} } }, "unknown plugin [serverless-pre-function]"],
  [withUpstream({ scheme: "grpc" }), 'property "scheme" validation failed: not supported'],
  [{ upstream: { service_name: "a", discovery_type: "dns" } }, "not supported: service discovery"],
  [withUpstream({ tls: { client_cert_id: 1 } }), "not supported: client certificates"],
  [lambda({ authorization: { apikey: "$secret://vault/1/a" } }), "not supported: $secret://"],
])("a route with %j gets a 400 that names the field", async (fields, message) => {
  await expectRefusal(gateway.admin("PUT", "routes", { id: 1, ...ROUTE, ...fields }), 400, including(message));
});

test("a number that JSON could not store again is refused", async () => {
  const body = '{"uri": "/a", "plugins": {}, "vars": [["arg_a", ">", 1e999]]}';
  await expectRefusal(gateway.admin("PUT", "routes/1", body), 400, including("the number is out of range"));
});

test.each([
  [lambda({ ssl_verify: false }), "plugins.aws-lambda.ssl_verify: has no effect"],
  [lambda({ keepalive_pool: 5 }), "plugins.aws-lambda.keepalive_pool: has no effect"],
  [lambda({ timeuot: 500 }), 'timeuot: is no field that the plugin knows, and is ignored; did you mean "timeout"?'],
  [withUpstream({ nodes: { "10.0.0.1:80": 1 } }), "upstream.nodes: a deployed Worker cannot reach private addresses"],
  [lambda({ function_uri: "https://203.0.113.1/" }), "function_uri: a deployed Worker cannot fetch 203.0.113.1"],
  [{ plugins: { "forward-auth": { uri: "http://localhost/" } } }, "uri: a deployed Worker cannot fetch localhost"],
  [withUpstream({ scheme: "https", nodes: { "203.0.113.1:443": 1 } }), "upstream.scheme: TLS to an IP address"],
  [
    withUpstream({ checks: { active: { type: "https", host: "other.test" } } }),
    "upstream.checks.active.type: TLS to an IP address",
  ],
  [withUpstream({ binding: "VPC" }), "upstream.binding: the Worker has no binding named VPC"],
  [
    { plugins: { "limit-count": { count: 1, time_window: 1, policy: "redis", redis_host: "r" } } },
    "redis_host: has no effect",
  ],
])("a route with %j is stored, with a warning", async (fields, warning) => {
  const { value, warnings } = await gateway.put("routes/1", { uri: "/a", ...fields });
  expect(value).toMatchObject(fields);
  expect(warnings).toContainEqual(including(warning));
});

test("with nothing to warn of, the envelope is APISIX's; a disabled plugin may be invalid", async () => {
  const route = { uri: "/a", ...withUpstream({ nodes: { "a.example.com:80": 1 } }) };
  const plugins = { "aws-lambda": { _meta: { disable: true } } };
  expect(Object.keys(await gateway.put("routes/1", { ...route, plugins }))).toEqual(["key", "value"]);
});

test("__proto__ is plain data as a label or an id, and refused where it would go unchecked", async () => {
  const put = (path, text) => gateway.admin("PUT", path, text.replaceAll("KEY", '"__proto__"'));
  await put("routes/__proto__", '{"uri": "/a", "plugins": {}, "labels": {KEY: "x"}}');
  const { list } = (await gateway.admin("GET", "routes?label=__proto__")).body;
  expect(list.map(({ value }) => [value.id, JSON.stringify(value.labels)])).toEqual([
    ["__proto__", '{"__proto__":"x"}'],
  ]);
  const probe = '"checks": {"notify": {"uri": "https://n.test"}, "active": {"req_headers": ["$ENV://H"]}}';
  for (const body of ['{"nodes": {}, KEY: {"type": 1}}', '{"nodes": {KEY: "x"}}', `{"nodes": {KEY: "x"}, ${probe}}`])
    await expectRefusal(put("upstreams/1", body), 400, including("__proto__"));
  await expectRefusal(put("services/1", '{"plugins": {KEY: null}}'), 400, "unknown plugin [__proto__]");
});

describe("schemas", () => {
  test("plugins are listed by priority, each with its JSON Schema", async () => {
    const all = (await gateway.admin("GET", "plugins?all=true")).body;
    const names = (await gateway.admin("GET", "plugins/list")).body;
    expect(names).toEqual(Object.keys(all).sort((one, other) => all[other].priority - all[one].priority));
    for (const name of names)
      for (const path of [`plugins/${name}`, `schema/plugins/${name}`])
        expect((await gateway.admin("GET", path)).body).toEqual(all[name].schema);
    expect(all["azure-functions"].schema.required).toEqual(["function_uri"]);
    expect((await gateway.admin("GET", "plugins/key-auth?schema_type=consumer")).body.required).toEqual(["key"]);
    await expectRefusal(gateway.admin("GET", "plugins/nothing"), 404, "plugin not found in subsystem http");
    expect(await gateway.admin("PUT", "plugins/reload")).toMatchObject({ status: 200, body: "done" });
    expect((await gateway.admin("GET", "plugins/reload")).status).toBe(405);
  });

  test("each resource has a JSON Schema, and can be checked without being stored", async () => {
    for (const kind of ["route", "upstream", "service", "consumer", "credential", "consumer_group", "global_rule"])
      expect((await gateway.admin("GET", `schema/${kind}`)).body).toMatchObject({
        type: "object",
        additionalProperties: false,
      });
    await expectRefusal(gateway.admin("GET", "schema/routes"), 400, "not found schema: routes");
    const unchecked = { uri: "/a", upstream_id: 404, plugins: { nothing: {} } };
    expect(await gateway.admin("POST", "schema/validate/routes", unchecked)).toMatchObject({ status: 200, body: "" });
    await expectRefusal(gateway.admin("POST", "schema/validate/upstreams", {}), 400, 'property "nodes" is required');
  });
});

describe("limits", () => {
  const padded = (pad) => ({ nodes: [{ host: "a.test", weight: 1, metadata: { pad } }] });
  const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));
  const nodes = (count) => ({ nodes: Object.fromEntries(times(count, (n) => [`n${n}.test:80`, 1])) });

  test.each([
    ["depth", padded(nested(LIMITS.jsonDepth - 4)), padded(nested(LIMITS.jsonDepth - 3)), "nested more than"],
    ["nodes", nodes(LIMITS.nodesPerUpstream), nodes(LIMITS.nodesPerUpstream + 1), "at most 1000 nodes"],
    ["size", padded("x".repeat(1_570_000)), padded("x".repeat(LIMITS.resourceBytes)), "larger than the limit"],
    ["values", padded(times(99_000, () => 0)), padded(times(100_000, () => 0)), "more than 100000 values"],
  ])(
    "%s: a resource at the limit is stored, and one past it is refused by either API",
    async (_, fits, exceeds, message) => {
      await gateway.put("upstreams/1", fits);
      await expectRefusal(gateway.admin("PUT", "upstreams/1", exceeds), 400, including(message));
      const { status, body } = await gateway.admin("PUT", "configs", { upstreams: [exceeds] });
      expect([status, JSON.stringify(body)]).toEqual([400, including(message)]);
    },
  );

  test("PATCH cannot grow a resource past them", async () => {
    await gateway.put("upstreams/1", padded("x".repeat(1_500_000)));
    const labels = Object.fromEntries(times(1000, (n) => [n, "x".repeat(200)]));
    await expectRefusal(gateway.admin("PATCH", "upstreams/1", { labels }), 400, including("larger than the limit"));
  });

  test("floods of faults are refused with a bounded reply", async () => {
    const flood = { ...ROUTE, methods: times(90_000, () => 0) };
    expect((await gateway.admin("POST", "configs/validate", { routes: [flood] })).body.errors).toHaveLength(100);
    const { body } = await gateway.admin("PUT", "configs", { routes: times(200_000, () => ({})) });
    expect(body.errors).toEqual([expect.objectContaining({ error: including("at most 150000 resources") })]);
    await expectRefusal(
      gateway.admin("PUT", "routes/1", "[".repeat(500_000) + "]".repeat(500_000)),
      400,
      including("nested"),
    );
  });

  test("a full configuration refuses growth, and can still be read and shrunk", async () => {
    const large = padded("x".repeat(1_500_000));
    await gateway.put("configs", { upstreams: times(11, (n) => ({ id: n + 1, ...large })) });
    const revision = await revisionOf(gateway);
    await expectRefusal(
      gateway.admin("PUT", "upstreams/12", large),
      400,
      including("whole configuration would exceed"),
    );
    expect((await empty(gateway)).revision).toBe(revision + 1);
  });
});
