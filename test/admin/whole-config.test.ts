import { beforeEach, describe, expect, test } from "vitest";
import { LIMITS } from "../../src/config/limits.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { empty, expectRefusal, ROUTE, revisionOf, statusAt, storeSql, times, UPSTREAM, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useGateway();
beforeEach(() => empty(gateway));

const YAML = { headers: { "content-type": "application/yaml", accept: "application/yaml" } };
const exported = async () => (await gateway.admin("GET", "configs")).body;
const whole = () => ({
  routes: [{ id: 1, uri: "/a", service_id: "s", plugin_config_id: "p" }],
  services: [{ id: "s", upstream_id: "u" }],
  upstreams: [{ id: "u", ...upstreamOf(origin) }],
  plugin_configs: [{ id: "p", plugins: {} }],
  global_rules: [{ id: "g", plugins: {} }],
  plugin_metadata: [{ id: "azure-functions", master_apikey: "master" }],
  consumer_groups: [{ id: "team", plugins: {} }],
  consumers: [
    { username: "jack", group_id: "team" },
    { id: "jack/credentials/1", plugins: { "key-auth": { key: "jacks-key" } } },
  ],
});

describe("the whole configuration", () => {
  test("is replaced as one revision, served at once, and exported as it was sent", async () => {
    await gateway.put("routes/old", { ...ROUTE, uri: "/old" });
    const revision = (await revisionOf(gateway)) + 1;
    expect(await gateway.admin("PUT", "configs", whole())).toMatchObject({ status: 200, body: { revision } });
    expect([await statusAt(gateway, "/a"), await statusAt(gateway, "/old")]).toEqual([200, 404]);
    expect(await exported()).toEqual(whole());
    expect((await gateway.admin("GET", "consumers/jack/credentials/1")).body.modifiedIndex).toBe(revision);
  });

  test("sending an export back changes nothing, in any of its forms", async () => {
    const { revision } = await gateway.put("configs", whole());
    for (const [query, options] of [[""], ["?encrypted=true"], ["", YAML]]) {
      const { body } = await gateway.admin("GET", `configs${query}`, undefined, options);
      expect(JSON.stringify(body).includes("jacks-key")).toBe(query === "");
      expect((await gateway.admin("PUT", "configs", body, options)).body.revision).toBe(revision);
    }
  });

  test("If-Match of an older revision gets 412, and of several at once one wins", async () => {
    const headers = { "if-match": `W/"${await revisionOf(gateway)}"` };
    const replies = await Promise.all(
      times(5, (n) => gateway.admin("PUT", "configs", { routes: [{ id: n + 1, ...ROUTE }] }, { headers })),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 412, 412, 412, 412]);
    expect((await gateway.admin("POST", "revisions/1/restore", undefined, { headers })).status).toBe(412);
    expect((await gateway.admin("PUT", "configs", whole(), { headers: { "if-match": "x" } })).status).toBe(400);
  });

  test("every error is listed in APISIX's shape, and nothing changes", async () => {
    const { revision } = await gateway.put("configs", whole());
    const twin = (username) => ({ username, plugins: { "key-auth": { key: "same" } } });
    const faulty = {
      routes: [
        { id: 1, ...ROUTE },
        { id: "1", ...ROUTE },
        { id: 3, uri: "/", upstream_id: "u" },
        { id: 4, ...ROUTE, uri: 1, name: "" },
      ],
      consumers: [twin("a"), twin("b")],
      ssls: [{}],
      upstream: [],
    };
    const error = (resource_type, text, index?, resource_id?) => ({
      resource_type,
      resource_id,
      index,
      error: expect.stringContaining(text),
    });
    for (const [method, path] of [
      ["POST", "configs/validate"],
      ["PUT", "configs"],
    ]) {
      const { status, body } = await gateway.admin(method, path, faulty);
      expect([status, body.error_msg]).toEqual([400, "Configuration validation failed"]);
      expect(body.errors).toEqual([
        error("ssls", "Cloudflare ends TLS"),
        error("upstream", 'did you mean "upstreams"?'),
        error("routes", "found duplicate id 1 in routes", 1, "1"),
        error("routes", "upstream id [u]", 2, "3"),
        error("routes", '"name"', 3, "4"),
        error("routes", '"uri"', 3, "4"),
        error("consumers", "duplicate key of plugin key-auth found with consumer: a", 1, "b"),
      ]);
    }
    expect(await gateway.admin("POST", "configs/validate", { routes: [] })).toMatchObject({ status: 200, body: {} });
    for (const body of ["", "{}", "null", '{"routes": null}', '{"routes": ['])
      expect((await gateway.admin("PUT", "configs", body)).status).toBe(400);
    expect(await revisionOf(gateway)).toBe(revision);
  });

  test("YAML may use anchors, and is refused when it would never finish", async () => {
    const text = "x-base: &base {plugins: {}}\nroutes:\n  - {<<: *base, id: 1, uri: /y}\n#END\n";
    await gateway.admin("PUT", "configs", text, YAML);
    expect((await exported()).routes).toEqual([{ id: 1, uri: "/y", plugins: {} }]);
    const laughs = times(12, (n) => `x-${n + 1}: &a${n + 1} [${`*a${n},`.repeat(10)}]`).join("\n");
    for (const [body, reason] of [
      [`x-0: &a0 a\n${laughs}\nroutes: []`, "not valid YAML"],
      [`x-0: &a ${"x".repeat(500_000)}\nroutes: [${"*a,".repeat(5000)}]`, "aliases expand past"],
      ["routes: &self [*self]", "not valid YAML"],
      ["routes: []\nroutes: []", "repeats a key"],
      ["routes:\n  - a: b: c", "at line 2"],
      [`routes: [] #${"x".repeat(LIMITS.yamlBytes)}`, "send JSON"],
    ])
      await expectRefusal(gateway.admin("PUT", "configs", body, YAML), 400, expect.stringContaining(reason));
  });

  test("takes 10,000 routes and 10,000 consumers, and then stores only what a write changes", async () => {
    const routes = times(10_000, (n) => ({ id: n + 1, uri: `/r${n}`, upstream_id: 1, plugins: { "key-auth": {} } }));
    const consumers = times(10_000, (n) => ({ username: `c${n}`, plugins: { "key-auth": { key: `key-${n}` } } }));
    const document = { routes, consumers, upstreams: [{ id: 1, ...upstreamOf(origin) }] };
    await gateway.put("configs", document);
    expect(await statusAt(gateway, "/r9999", { headers: { apikey: "key-9999" } })).toBe(200);
    expect((await gateway.admin("GET", "configs", undefined, YAML)).status).toBe(406);
    routes[0].desc = "changed";
    const { revision } = await gateway.put("configs", document);
    expect(await storeSql(gateway, "SELECT key FROM history WHERE revision = ?", revision)).toEqual([
      { key: "routes/1" },
    ]);
  }, 180_000);
});

describe("revisions", () => {
  test("each says when and what changed, and can be made the state again", async () => {
    const { revision } = await gateway.put("configs", whole());
    await gateway.admin("PATCH", "routes/1", { uri: "/moved" });
    await gateway.admin("DELETE", "consumers/jack");
    await gateway.put("upstreams/extra", UPSTREAM);
    const { list } = (await gateway.admin("GET", "revisions")).body;
    expect(list.slice(0, 3).map(({ changes }) => changes.map(({ action, key }) => `${action} ${key}`))).toEqual([
      ["created /apisix/upstreams/extra"],
      ["deleted /apisix/consumers/jack", "deleted /apisix/consumers/jack/credentials/1"],
      ["updated /apisix/routes/1"],
    ]);
    expect(Math.abs(Date.parse(list[0].time) - Date.now())).toBeLessThan(60_000);
    const { changes } = (await gateway.admin("GET", `revisions/${revision + 1}`)).body;
    expect(changes).toMatchObject([{ before: { uri: "/a" }, after: { uri: "/moved" } }]);

    expect((await gateway.admin("POST", `revisions/${revision}/restore`)).body).toEqual({ revision: revision + 4 });
    expect(await exported()).toEqual(whole());
    expect(await statusAt(gateway, "/a")).toBe(200);
    expect((await gateway.admin("DELETE", "consumer_groups/team")).status).toBe(400);
    await gateway.admin("POST", `revisions/${revision + 3}/restore`);
    expect(await statusAt(gateway, "/moved")).toBe(200);
  });

  test("the last 200 are kept, and older ones are dropped", async () => {
    await Promise.all(times(LIMITS.revisionsKept + 5, (n) => gateway.put("routes/1", { ...ROUTE, priority: n })));
    const { list } = (await gateway.admin("GET", "revisions")).body;
    expect(list).toHaveLength(LIMITS.revisionsKept);
    const oldest = list.at(-1).revision;
    for (const revision of [oldest - 2, 999_999]) {
      expect((await gateway.admin("GET", `revisions/${revision}`)).status).toBe(404);
      expect((await gateway.admin("POST", `revisions/${revision}/restore`)).status).toBe(404);
    }
    expect((await gateway.admin("POST", `revisions/${oldest}/restore`)).status).toBe(200);
    await storeSql(gateway, "UPDATE revisions SET summary = json_set(summary, '$.time', 0)");
    for (let n = 0; n < 10; n++) await gateway.put("routes/1", ROUTE);
    const counts = "SELECT (SELECT COUNT(*) FROM revisions) AS kept, COUNT(DISTINCT revision) AS undoable FROM history";
    expect(await storeSql(gateway, counts)).toEqual([{ kept: 200, undoable: 200 }]);
  });
});

test("the calls of APISIX's ADC client work", async () => {
  const id = "4e1243bd22c66e76c2ba9eddc1f91394e57f9f83";
  const nodes = [{ host: "localhost", port: origin.port, weight: 100, priority: 0 }];
  const upstream = { id, name: "shop", type: "roundrobin", hash_on: "vars", scheme: "http", pass_host: "pass", nodes };
  const service = { id, name: "shop", upstream_id: id };
  const route = { id, name: "cart", uris: ["/cart"], methods: ["GET"], status: 1, service_id: id };
  const validated = { routes: [route], services: [service], upstreams: [upstream], ssls: [], stream_routes: [] };
  expect((await gateway.admin("POST", "configs/validate", validated)).status).toBe(200);

  const writes = Object.entries({
    [`upstreams/${id}`]: upstream,
    [`services/${id}`]: service,
    [`routes/${id}`]: route,
    "consumers/jack": { username: "jack" },
    [`consumers/jack/credentials/${id}`]: { id, name: "key", plugins: { "key-auth": { key: "k" } } },
    "global_rules/key-auth": { plugins: { "key-auth": {} } },
    "plugin_metadata/azure-functions": { master_apikey: "m" },
  });
  for (const [path, body] of writes) await gateway.put(path, body);
  expect(await statusAt(gateway, "/cart?apikey=k")).toBe(200);
  for (const [path, body] of writes) {
    const { list } = (await gateway.admin("GET", path.replace(/\/[^/]+$/, ""))).body;
    expect(list).toMatchObject([{ key: `/apisix/${path}`, value: body }]);
  }
  for (const kind of ["ssls", "plugin_configs"])
    expect((await gateway.admin("GET", kind)).body).toEqual({ total: 0, list: [] });
  // It takes an error here to mean that there are none.
  expect((await gateway.admin("GET", "stream_routes")).status).toBe(404);
  for (const [path] of writes.reverse()) expect((await gateway.admin("DELETE", path)).status).toBe(200);
  for (const [method, path] of [
    ["PUT", "ssls/1"],
    ["POST", "ssls"],
  ])
    await expectRefusal(gateway.admin(method, path, {}), 400, expect.stringContaining("Cloudflare ends TLS"));
});
