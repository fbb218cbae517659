import { beforeAll, describe, expect, it } from "vitest";
import { TARGETS, useBench } from "../support.ts";

const { gateway, route, call, reached, objection, upstream } = useBench({ vars: { ERIN_KEY: "key-from-a-secret" } });

const basic = (pair) => ({ headers: { authorization: `Basic ${Buffer.from(pair).toString("base64")}` } });
const withKey = (apikey, init = {}) => ({ ...init, headers: { apikey } });
const consumer = (username, plugins, fields = {}) =>
  gateway.put(`consumers/${username}`, { username, plugins, ...fields });

beforeAll(async () => {
  await gateway.put("consumer_groups/gold", { plugins: { "response-rewrite": { headers: { "x-from": "group" } } } });
  await consumer(
    "alice",
    { "key-auth": { key: "alice-key" }, "basic-auth": { username: "alice", password: " pä:ss " } },
    { labels: { custom_id: "A-1" } },
  );
  await consumer("bob", { "key-auth": { key: "bob-key" } }, { group_id: "gold" });
  await consumer("guest", {});
});

describe.each(TARGETS)("in front of a %s", (target) => {
  it("key-auth takes the key from the header or the query, and names the consumer", async () => {
    const path = await route({ "key-auth": {} }, target);
    expect((await call(path, withKey("alice-key"))).body.headers).toMatchObject({
      apikey: "alice-key",
      "x-consumer-username": "alice",
      "x-consumer-custom-id": "A-1",
    });
    expect((await call(`${path}?apikey=bob-key`)).body.headers["x-consumer-username"]).toBe("bob");
  });

  it("key-auth refuses a missing or wrong key, and a right query does not save a wrong header", async () => {
    const path = await route({ "key-auth": {} }, target);
    expect(await call(path)).toMatchObject({
      status: 401,
      headers: { "www-authenticate": 'apikey realm="key"' },
      body: { message: "Missing API key in request" },
    });
    for (const key of ["wrong", "__proto__", "ALICE-KEY"])
      expect((await call(`${path}?apikey=bob-key`, withKey(key))).body.message).toBe("Invalid API key in request");
    expect(reached(target)).toEqual([]);
  });

  it("basic-auth keeps colons and spaces in a password", async () => {
    const path = await route({ "basic-auth": { realm: "shop" } }, target);
    expect((await call(path, basic("alice: pä:ss "))).body.headers["x-consumer-username"]).toBe("alice");
    for (const pair of ["alice: pä", "alice:pä:ss", "alice:", "nobody:"]) {
      expect(await call(path, basic(pair))).toMatchObject({
        status: 401,
        headers: { "www-authenticate": 'Basic realm="shop"' },
        body: { message: "Invalid user authorization" },
      });
    }
  });

  it("a client cannot forge the consumer's headers, with or without authentication", async () => {
    const forged = { "x-consumer-username": "root", X_Consumer_Custom_ID: "0", "x-credential-identifier": "c" };
    const claims = async (path) =>
      Object.entries((await call(path, { headers: { ...forged, apikey: "bob-key" } })).body.headers).filter(([name]) =>
        /consumer|credential/.test(name),
      );
    expect(await claims(await route({}, target))).toEqual([]);
    expect(await claims(await route({ "key-auth": {} }, target))).toEqual([["x-consumer-username", "bob"]]);
  });

  it("consumer-restriction lets only the whitelist through", async () => {
    const path = await route({ "key-auth": {}, "consumer-restriction": { whitelist: ["alice"] } }, target);
    expect((await call(path, withKey("alice-key"))).status).toBe(200);
    expect(await call(path, withKey("bob-key"))).toMatchObject({
      status: 403,
      body: { message: "The consumer_name is forbidden." },
    });
  });
});

describe("authentication", () => {
  it("hides only the source that was used, and leaves the rest of the query as written", async () => {
    const path = await route({ "key-auth": { hide_credentials: true, header: "X-Key", query: "k" } });
    expect((await call(`${path}?a=%2f+b&k=alice-key&%6b=again&z`)).body.url).toBe(`${path}?a=%2f+b&z`);
    const { body } = await call(`${path}?k=other`, { headers: { "x-key": "alice-key" } });
    expect([body.url, body.headers["x-key"]]).toEqual([`${path}?k=other`, undefined]);
  });

  it("does not let a hidden key return through a rewritten URI", async () => {
    const path = await route({ "key-auth": { hide_credentials: true }, "proxy-rewrite": { uri: "/v2$request_uri" } });
    expect((await call(`${path}?apikey=alice-key&a=1`)).body.url).toBe(`/v2${path}?a=1`);
  });

  it("falls back to the anonymous consumer on any failure, hiding every source", async () => {
    const path = await route({ "key-auth": { anonymous_consumer: "guest", hide_credentials: true } });
    const { body } = await call(`${path}?apikey=x`, withKey("wrong"));
    expect([body.url, body.headers.apikey, body.headers["x-consumer-username"]]).toEqual([path, undefined, "guest"]);
    const missing = await route({ "key-auth": { anonymous_consumer: "nobody" } });
    expect((await call(missing)).body).toEqual({ message: "Invalid user authorization" });
  });

  it("tells a missing Basic header from a malformed one, and logs neither", async () => {
    const path = await route({ "basic-auth": { hide_credentials: true } });
    expect((await call(path)).body.message).toBe("Missing authorization in request");
    for (const authorization of ["Bearer leaked-text", "Basic !!", `Basic ${btoa("no-colon")}`])
      expect((await call(path, { headers: { authorization } })).body.message).toBe("Invalid authorization in request");
    const authorization = basic("alice: pä:ss ").headers.authorization.replace("Basic", "bASIC");
    expect((await call(path, { headers: { authorization } })).body.headers).not.toHaveProperty("authorization");
    expect(gateway.logs.join()).not.toContain("leaked-text");
  });

  it("wants every authentication plugin on a route to pass", async () => {
    const path = await route({ "basic-auth": {}, "key-auth": {} });
    const { headers } = basic("alice: pä:ss ");
    expect((await call(path, { headers })).status).toBe(401);
    expect((await call(path, withKey("alice-key"))).status).toBe(401);
    expect((await call(path, { headers: { ...headers, apikey: "alice-key" } })).status).toBe(200);
  });
});

describe("consumers", () => {
  it("accepts each of a consumer's credentials until it, or the consumer, is deleted", async () => {
    const path = await route({ "key-auth": {} });
    await consumer("carol", {});
    for (const id of ["one", "two"])
      await gateway.put(`consumers/carol/credentials/${id}`, { plugins: { "key-auth": { key: `carol-${id}` } } });
    expect((await call(path, withKey("carol-one"))).body.headers).toMatchObject({
      "x-consumer-username": "carol",
      "x-credential-identifier": "one",
    });
    await gateway.admin("DELETE", "consumers/carol/credentials/one");
    expect((await call(path, withKey("carol-one"))).status).toBe(401);
    expect((await call(path, withKey("carol-two"))).status).toBe(200);
    await gateway.admin("DELETE", "consumers/carol");
    expect((await call(path, withKey("carol-two"))).status).toBe(401);
  });

  it("drops a key that was replaced or disabled", async () => {
    const path = await route({ "key-auth": {} });
    const statuses = () => Promise.all(["old", "new"].map(async (key) => (await call(path, withKey(key))).status));
    await consumer("dave", { "key-auth": { key: "old" } });
    expect(await statuses()).toEqual([200, 401]);
    await consumer("dave", { "key-auth": { key: "new" } });
    expect(await statuses()).toEqual([401, 200]);
    await consumer("dave", { "key-auth": { key: "new", _meta: { disable: true } } });
    expect(await statuses()).toEqual([401, 401]);
  });

  it("matches what a reference stands for, and never the reference", async () => {
    const path = await route({ "key-auth": {} });
    await consumer("erin", { "key-auth": { key: "$ENV://ERIN_KEY" } });
    await consumer("frank", { "key-auth": { key: "$ENV://UNSET" } });
    expect((await call(path, withKey("key-from-a-secret"))).body.headers["x-consumer-username"]).toBe("erin");
    for (const key of ["$ENV://ERIN_KEY", "$ENV://UNSET"]) expect((await call(path, withKey(key))).status).toBe(401);
  });

  it("stores no key or password in the clear, and refuses a key that is taken", async () => {
    const kv = await gateway.kv();
    const snapshot = async () => (await Promise.all((await kv.list()).keys.map(({ name }) => kv.get(name)))).join();
    await expect.poll(snapshot).toContain("guest");
    expect(await snapshot()).not.toMatch(/alice-key|pä:ss/);
    expect(await objection({ "key-auth": { key: "bob-key" } }, "consumer")).toContain("duplicate key");
    expect(await objection({ "key-auth": {} }, "consumer")).toContain('"key" is required');
  });

  it("merges plugins as consumer over group over route over plugin config over service", async () => {
    const from = (name) => ({ "response-rewrite": { headers: { "x-from": name } } });
    await gateway.put("services/s", { upstream: upstream(), plugins: { "key-auth": {}, ...from("service") } });
    await gateway.put("plugin_configs/p", { plugins: from("config") });
    await consumer("gina", { "key-auth": { key: "gina-key" }, ...from("consumer") }, { group_id: "gold" });
    const source = async (path, key) => (await call(path, withKey(key))).headers["x-from"];
    const layers = { service_id: "s", plugin_config_id: "p" };

    expect(await source(await route({}, "server", { service_id: "s" }), "alice-key")).toBe("service");
    expect(await source(await route({}, "server", layers), "alice-key")).toBe("config");
    const path = await route(from("route"), "server", layers);
    expect(await source(path, "alice-key")).toBe("route");
    expect(await source(path, "bob-key")).toBe("group");
    expect(await source(path, "gina-key")).toBe("consumer");
  });
});

describe("consumer-restriction", () => {
  const restricted = (config, more = {}) => route({ "key-auth": {}, "consumer-restriction": config, ...more });

  it("rejects a blacklisted group, and asks for one when there is none", async () => {
    const path = await restricted({
      type: "consumer_group_id",
      blacklist: ["gold"],
      rejected_code: 404,
      rejected_msg: "no",
    });
    expect(await call(path, withKey("bob-key"))).toMatchObject({ status: 404, body: { message: "no" } });
    expect(await call(path, withKey("alice-key"))).toMatchObject({
      status: 401,
      body: { message: "The request is rejected, please check the consumer_group_id for this request" },
    });
  });

  it("holds a listed user to the methods that the client used, and lets others pass", async () => {
    const path = await restricted(
      { allowed_by_methods: [{ user: "alice", methods: ["GET"] }] },
      { "proxy-rewrite": { method: "GET" } },
    );
    expect((await call(path, withKey("alice-key"))).status).toBe(200);
    expect((await call(path, withKey("alice-key", { method: "DELETE" }))).status).toBe(403);
    expect((await call(path, withKey("bob-key", { method: "DELETE" }))).status).toBe(200);
  });

  it("keeps a consumer to its own routes", async () => {
    const [own, other] = [await route({ "key-auth": {} }), await route({ "key-auth": {} })];
    const restriction = { type: "route_id", whitelist: [own.slice(1)] };
    await consumer("hal", { "key-auth": { key: "hal-key" }, "consumer-restriction": restriction });
    expect((await call(own, withKey("hal-key"))).status).toBe(200);
    expect((await call(other, withKey("hal-key"))).status).toBe(403);
  });

  it("needs a list", async () => {
    expect(await objection({ "consumer-restriction": {} })).toContain("one of blacklist, whitelist");
  });
});

describe("_meta", () => {
  it("disables, filters, reorders and rewords a plugin", async () => {
    expect((await call(await route({ "key-auth": { _meta: { disable: true } } }))).status).toBe(200);
    const filtered = await route({ "key-auth": { _meta: { filter: [["arg_private", "==", "1"]] } } });
    expect([(await call(filtered)).status, (await call(`${filtered}?private=1`)).status]).toEqual([200, 401]);
    const reordered = await route({ "key-auth": {}, redirect: { uri: "/away", _meta: { priority: 9000 } } });
    expect((await call(reordered)).status).toBe(302);
    const reworded = await route({ "key-auth": { _meta: { error_response: { why: "sign in" } } } });
    expect(await call(reworded)).toMatchObject({ status: 401, body: { why: "sign in" } });
  });
});
