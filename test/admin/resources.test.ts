import { beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";
import {
  empty,
  expectRefusal,
  published,
  ROUTE,
  revisionOf,
  statusAt,
  times,
  UPSTREAM,
  upstreamOf,
} from "./helpers.ts";

const origin = useOrigin();
const gateway = useGateway({ isolates: 2 });
beforeEach(() => empty(gateway));

const stamps = { create_time: expect.any(Number), update_time: expect.any(Number) };
const NOT_FOUND = { status: 404, body: { message: "Key not found" } };

describe("methods and envelopes", () => {
  test.each([
    ["routes/1", ROUTE, { id: "1", ...stamps }],
    ["upstreams/a.b_c-D", UPSTREAM, { id: "a.b_c-D", ...stamps }],
    ["services/1", { upstream: UPSTREAM }, { id: "1", ...stamps }],
    ["plugin_configs/1", { plugins: {} }, { id: "1", ...stamps }],
    ["global_rules/1", { plugins: {} }, { id: "1", ...stamps }],
    ["consumer_groups/1", { plugins: {} }, { id: "1", ...stamps }],
    ["consumers/jack", { username: "jack" }, stamps],
    ["plugin_metadata/azure-functions", { master_clientid: "x" }, { id: "azure-functions" }],
  ])("%s is created, replaced, read, listed and deleted", async (path, sent, added) => {
    const [key, value, list] = [`/apisix/${path}`, { ...sent, ...added }, path.split("/")[0]];
    const call = async (...request) => {
      const { status, body } = await gateway.admin(...request);
      return [status, body];
    };
    expect(await call("GET", list)).toEqual([200, { total: 0, list: [] }]);
    const [status, { warnings: _, ...created }] = await call("PUT", path, sent);
    expect([status, created]).toEqual([201, { key, value }]);
    const createdIndex = await revisionOf(gateway);
    expect((await call("PUT", path, sent))[0]).toBe(200);
    const item = { key, value, createdIndex, modifiedIndex: createdIndex + 1 };
    expect(await call("GET", path)).toEqual([200, item]);
    expect(await call("GET", `${list}/`)).toEqual([200, { total: 1, list: [item] }]);
    expect(await call("DELETE", path)).toEqual([200, { deleted: "1", key }]);
    expect(await gateway.admin("GET", path)).toMatchObject(NOT_FOUND);
    expect(await gateway.admin("DELETE", path)).toMatchObject(NOT_FOUND);
  });

  test("POST takes the revision as its id, and passes over one that is taken", async () => {
    const padded = (number) => String(number).padStart(20, "0");
    const revision = await revisionOf(gateway);
    await gateway.put(`routes/${padded(revision + 3)}`, ROUTE);
    const [first, second] = [
      await gateway.admin("POST", "routes", ROUTE),
      await gateway.admin("POST", "routes", ROUTE),
    ];
    expect(first).toMatchObject({ status: 201, body: { key: `/apisix/routes/${padded(revision + 2)}` } });
    expect(second.body.value.id).toBe(padded(revision + 4));
  });

  test("an id from the path is a string, and one from the body alone keeps its type", async () => {
    expect((await gateway.put("routes/7", { ...ROUTE, id: 7 })).value.id).toBe("7");
    expect(await gateway.put("routes", { ...ROUTE, id: 8 })).toMatchObject({
      key: "/apisix/routes/8",
      value: { id: 8 },
    });
    expect((await gateway.admin("PATCH", "routes/8", { desc: "x" })).body.value.id).toBe(8);
  });

  test("the body is JSON under curl's form content type, and the reply is as APISIX frames it", async () => {
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const reply = await gateway.admin("PUT", "routes/1", { ...ROUTE, desc: "a+b&c=%41" }, { headers });
    expect(reply.body.value.desc).toBe("a+b&c=%41");
    expect(Object.fromEntries(reply.headers)).toMatchObject({
      "content-type": "application/json",
      "x-api-version": "v3",
    });
  });

  test("PUT keeps create_time, which only PATCH may set", async () => {
    await gateway.put("routes/1", ROUTE);
    await gateway.admin("PATCH", "routes/1", { create_time: 5, update_time: 6 });
    const { value } = await gateway.put("routes/1", ROUTE);
    expect([value.create_time, Math.abs(value.update_time - Date.now() / 1000) < 60]).toEqual([5, true]);
  });

  test.each([
    ["GET", "nothing", undefined, 404, "Unsupported resource type: nothing"],
    ["GET", "credentials", undefined, 404, "Unsupported resource type: credentials"],
    ["PUT", "secrets/vault/1", {}, 404, expect.stringMatching(/^Unsupported resource type: secrets .*\$ENV/)],
    ["POST", "consumers", {}, 405, "not supported `POST` method for consumer"],
    ["POST", "plugin_configs", {}, 405, "not supported `POST` method for plugin config"],
    ["PATCH", "consumers/a", {}, 405, "not supported `PATCH` method for consumer"],
    ["PATCH", "consumers/a/credentials/1", {}, 405, "not supported `PATCH` method for credential"],
    ["PATCH", "plugin_metadata/x", {}, 405, "not supported `PATCH` method for plugin_metadata"],
    ["DELETE", "configs", undefined, 405, "not supported `DELETE` method for this path"],
    ["PUT", "routes/1", undefined, 400, "missing configurations"],
    ["PATCH", "routes/1", undefined, 400, "missing new configuration"],
    ["PUT", "routes/1", '{"a": secret}', 400, "invalid request body: it is not valid JSON"],
    ["PUT", "routes/1", [], 400, "invalid configuration: expected a JSON object"],
    ["PUT", "routes", ROUTE, 400, "missing route id"],
    ["DELETE", "upstreams", undefined, 400, "missing upstream id"],
    ["PUT", "routes/1", { ...ROUTE, id: 2 }, 400, "wrong route id"],
    ["POST", "routes/1", ROUTE, 400, "wrong route id, do not need it"],
    ["POST", "routes", { ...ROUTE, id: 1 }, 400, "wrong route id, do not need it"],
    ["PUT", "consumers/a", { username: "b" }, 400, "wrong username"],
    ["PUT", "routes/1", { ...ROUTE, create_time: 1 }, 400, "the property is forbidden:  create_time"],
    ["PUT", "routes/1?ttl=soon", ROUTE, 400, "invalid argument ttl: should be a number"],
    ["PUT", "plugin_metadata/nothing", {}, 400, "invalid plugin name"],
    ["DELETE", "routes/1/plugins", undefined, 400, "only PATCH takes a path below a resource"],
  ])("%s %s with %j is refused and changes nothing", async (method, path, body, status, message) => {
    const revision = await revisionOf(gateway);
    await expectRefusal(gateway.admin(method, path, body), status, message);
    expect(await revisionOf(gateway)).toBe(revision);
  });
});

describe("lists", () => {
  const idsOf = async (query) => {
    const { total, list } = (await gateway.admin("GET", `routes?${query}`)).body;
    return [total, list.map(({ value }) => value.id).join()];
  };

  test("pages go by creation, and a list without both page arguments by key", async () => {
    for (const id of "lkjihgfedcba") await gateway.put(`routes/${id}`, { ...ROUTE, name: id === "l" ? "other" : "n" });
    expect(await idsOf("page=2&page_size=10")).toEqual([12, "b,a"]);
    expect(await idsOf("page=-1&page_size=10")).toEqual([12, "l,k,j,i,h,g,f,e,d,c"]);
    expect(await idsOf("page=3&page_size=10")).toEqual([12, ""]);
    expect(await idsOf("page=2&page_size=10&name=^n")).toEqual([11, "a"]);
    expect(await idsOf("page_size=10")).toEqual([12, "a,b,c,d,e,f,g,h,i,j,k,l"]);
    for (const size of [9, 501, "x"]) {
      const reply = await gateway.admin("GET", `routes?page=1&page_size=${size}`);
      expect([reply.status, reply.body.trim()]).toEqual([400, "page_size must be between 10 and 500"]);
    }
  });

  test("filters combine", async () => {
    await gateway.put("configs", {
      upstreams: [{ id: 2, ...UPSTREAM }],
      services: [{ id: 1 }],
      routes: [
        { id: "a", uri: "/shop/cart", name: "the-cart", labels: { env: "prod" }, service_id: 1 },
        { id: "b", uris: ["/x", "/shop"], name: "shop", service_id: "1", upstream_id: 2 },
        { id: "c", ...ROUTE },
      ],
    });
    expect(await idsOf("name=ca.t")).toEqual([1, "a"]);
    expect(await idsOf("uri=sho")).toEqual([2, "a,b"]);
    expect(await idsOf("uri=sho&label=env")).toEqual([1, "a"]);
    expect(await idsOf("label=constructor")).toEqual([0, ""]);
    expect(await idsOf("filter=service_id%3D1")).toEqual([2, "a,b"]);
    expect(await idsOf("filter=service_id%3D1%26upstream_id%3D2")).toEqual([1, "b"]);
    await expectRefusal(gateway.admin("GET", "routes?name=("), 400, expect.stringContaining("invalid argument name"));
  });
});

describe("references", () => {
  test.each([
    ["upstreams", "upstream_id", "routes", "upstream", "upstream, route [x]"],
    ["upstreams", "upstream_id", "services", "upstream", "upstream, service [x]"],
    ["services", "service_id", "routes", "service", "service directly, route [x]"],
    ["plugin_configs", "plugin_config_id", "routes", "plugin config", "plugin config, route [x]"],
    ["consumer_groups", "group_id", "consumers", "consumer group", "consumer group, consumer [x]"],
  ])("%s named by %s of %s must exist, and only force deletes them", async (kind, field, holder, name, use) => {
    const holding = { ...(holder === "routes" && ROUTE), [field]: 1 };
    const missing = `failed to fetch ${name} info by ${name} id [1], response code: 404`;
    await expectRefusal(gateway.admin("PUT", `${holder}/x`, holding), 400, missing);
    await gateway.put(`${kind}/1`, kind === "upstreams" ? UPSTREAM : { plugins: {} });
    await gateway.put(`${holder}/x`, holding);
    for (const query of ["", "?force=1", "?force=TRUE"]) {
      const inUse = `can not delete this ${use} is still using it now`;
      await expectRefusal(gateway.admin("DELETE", `${kind}/1${query}`), 400, inUse);
    }
    expect((await gateway.admin("DELETE", `${kind}/1?force=true`)).status).toBe(200);
  });

  test("of a delete and a new reference at once, exactly one succeeds", async () => {
    for (let round = 0; round < 10; round++) {
      await gateway.put(`upstreams/${round}0`, UPSTREAM);
      const replies = await Promise.all([
        gateway.isolates[0].admin("PUT", "routes/1", { uri: "/a", upstream_id: `${round}0` }),
        gateway.isolates[1].admin("DELETE", `upstreams/${round}0`),
      ]);
      expect(replies.filter(({ status }) => status === 400)).toHaveLength(1);
    }
  });
});

test("ttl ends a resource everywhere, unless a later write leaves it out", async () => {
  const route = (uri) => ({ uri, upstream: upstreamOf(origin) });
  await gateway.put("routes/kept?ttl=2", route("/kept"));
  await gateway.put("routes/kept", route("/kept"));
  await gateway.admin("POST", "routes?ttl=2", route("/posted"));
  await gateway.put("routes/patched", route("/patched"));
  expect(await statusAt(gateway, "/patched")).toBe(200);
  await gateway.admin("PATCH", "routes/patched?ttl=2", { desc: "brief" });
  // With no call to the store, it is the alarm that publishes the removal.
  const inKv = async () => (await (await gateway.kv()).get("snapshot", "json"))?.records.map(({ id }) => id);
  await expect.poll(() => statusAt(gateway, "/patched")).toBe(404);
  await expect.poll(inKv).toEqual(["kept"]);
  expect([await statusAt(gateway, "/posted"), await statusAt(gateway, "/kept")]).toEqual([404, 200]);
  expect(await gateway.admin("GET", "routes/patched")).toMatchObject(NOT_FOUND);
});

test("100 writes at once all land, in the store, in KV and in every isolate", async () => {
  const replies = await Promise.all(
    times(100, (n) => gateway.isolates[n % 2].admin("POST", "routes", { uri: `/r${n}`, upstream: upstreamOf(origin) })),
  );
  expect(replies.map(({ status }) => status)).toEqual(times(100, () => 201));
  const { records } = JSON.parse((await published(gateway)).value);
  expect(new Set(records.map(({ modifiedIndex }) => modifiedIndex)).size).toBe(100);
  for (const isolate of gateway.isolates)
    for (let n = 0; n < 100; n++) await expect.poll(() => statusAt(isolate, `/r${n}`)).toBe(200);
});
