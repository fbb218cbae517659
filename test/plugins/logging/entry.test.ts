import { once } from "node:events";
import { describe, expect, it, onTestFinished } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { closedPort } from "../../support/origin.ts";
import { TARGETS } from "../support.ts";
import { useLogBench } from "./support.ts";

const { gateway, origin, route, logger, entry, entryFor, upstream, objection } = useLogBench();

async function putForTest(path, body) {
  await gateway.put(path, body);
  onTestFinished(() => gateway.admin("DELETE", path));
}

describe("the standard entry", () => {
  it("has APISIX's fields", async () => {
    await gateway.put("services/shop", { upstream: upstream() });
    await gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: "the-key-of-ada" } } });
    const plugins = { ...logger(), "key-auth": {}, "proxy-rewrite": { uri: "/new", headers: { "x-version": "2" } } };
    const path = await route(plugins, "server", { service_id: "shop" });
    origin.behave((_request, response) => setTimeout(() => response.end("12345"), 30));
    const before = Date.now();
    const init = { method: "POST", body: "x".repeat(2000), headers: { apikey: "the-key-of-ada" } };
    const logged = await entryFor(`${path}/a%20b?a=1&a=2&bare&empty=&__proto__=p`, init);

    const uri = `${path}/a b?a=1&a=2&bare&empty=&__proto__=p`;
    expect(logged).toMatchObject({
      request: { url: gateway.url + uri, uri, method: "POST", headers: { "x-version": "2", "content-length": "2000" } },
      response: { status: 200, headers: { "content-length": "5" } },
      server: { hostname: "127.0.0.1", version: "3.18.0" },
      upstream: origin.node,
      route_id: path.slice(1),
      service_id: "shop",
      consumer: { username: "ada" },
      client_ip: "127.0.0.1",
    });
    expect(JSON.stringify(logged.request.querystring)).toBe('{"a":["1","2"],"bare":true,"empty":"","__proto__":"p"}');
    expect(logged.request.size - 2000).toSatisfy((head) => head > 100 && head < 600);
    expect(logged.response.size - 5).toSatisfy((head) => head > 30 && head < 200);
    expect(logged.start_time).toBeGreaterThanOrEqual(before - 5);
    expect(logged.upstream_latency).toBeGreaterThanOrEqual(25);
    expect(logged.apisix_latency).toBe(logged.latency - logged.upstream_latency);
    expect([logged.request.body, logged.response.body]).toEqual([undefined, undefined]);
  });

  it.each(TARGETS)("is made in front of a %s, and for a rejection", async (target) => {
    const path = await route({ ...logger(), "uri-blocker": { block_rules: ["blocked"] } }, target);
    expect(await entryFor(path)).toMatchObject({ response: { status: 200 }, upstream: expect.any(String) });
    const rejected = await entryFor(`${path}/blocked`);
    expect(rejected).toMatchObject({ response: { status: 403, size: expect.any(Number) }, service_id: "" });
    for (const field of ["upstream", "upstream_latency", "consumer"]) expect(rejected).not.toHaveProperty(field);
  });

  it("names every attempt", async () => {
    const dead = `127.0.0.1:${await closedPort()}`;
    const nodes = [dead, origin.node].map((node, index) => {
      const [host, port] = node.split(":");
      return { host, port: Number(port), weight: 1, priority: -index };
    });
    const logged = await entryFor(await route(logger(), "server", { upstream: { nodes } }));
    expect(logged.upstream).toBe(`${dead}, ${origin.node}`);
  });

  async function entryForStream(config, init = {}) {
    const begun = Promise.withResolvers();
    origin.behave((_request, response) => {
      response.write("first");
      begun.promise.then(() => setTimeout(() => response.end("last"), 200));
    });
    const response = await gateway.fetch(await route(logger(config)), init);
    begun.resolve();
    expect(await response.text()).toBe("firstlast");
    return entry();
  }

  it("is made as a stream ends, whose time counts as the node's", async () => {
    const logged = await entryForStream({});
    expect(logged.upstream_latency).toBeGreaterThanOrEqual(190);
    expect(logged.latency).toBeGreaterThanOrEqual(logged.upstream_latency);
    expect(logged.response).not.toHaveProperty("size");
  });

  it("has the sizes of streams when a format names them", async () => {
    const log_format_extra = { in: "$request_length", out: "$body_bytes_sent" };
    const init = { method: "POST", body: new Blob(["x".repeat(5000)]).stream(), duplex: "half" };
    const logged = await entryForStream({ log_format_extra }, init);
    expect([logged.out, logged.in > 5000, logged.response.body]).toEqual([9, true, undefined]);
  });

  it.each(["client", "node"])("claims no size for a body that the %s breaks off", async (side) => {
    const begun = Promise.withResolvers();
    origin.behave((_request, response) => {
      response.writeHead(200, { "content-length": 1_000_000 }).write("x".repeat(100_000));
      begun.resolve(response);
    });
    const response = await gateway.fetch(await route(logger()));
    if (side === "node") (await begun.promise).destroy();
    await (side === "node" ? response.text().catch(() => {}) : response.body.cancel());
    if (side === "client") (await begun.promise).write("x".repeat(100_000));
    expect((await entry()).response).toEqual({ status: 200, headers: expect.any(Object) });
  });

  it("is made as a WebSocket opens", async () => {
    const server = new WebSocketServer({ server: origin.server });
    const path = await route(logger({ include_resp_body: true }), "server", { enable_websocket: true });
    const socket = new WebSocket(gateway.url.replace("http", "ws") + path);
    await once(socket, "open");
    expect((await entry()).response.status).toBe(101);
    socket.close();
    server.close();
  });

  it("is made for an unmatched request by a global rule", async () => {
    await putForTest("global_rules/logs", { plugins: logger() });
    expect(await entryFor("/nowhere")).toMatchObject({
      route_id: "no-matched",
      service_id: "",
      response: { status: 404 },
    });
  });

  it("is left out when a filter on the status says so", async () => {
    const path = await route(logger({ include_req_body: true, _meta: { filter: [["status", ">=", 400]] } }));
    await gateway.fetch(path);
    origin.behave(404);
    expect(await entryFor(path, { method: "POST", body: "why" })).toMatchObject({ request: { body: "why" } });
  });
});

describe("a format", () => {
  it("replaces the entry, with variables of their own type", async () => {
    const log_format = {
      status: "$status",
      seconds: "$request_time",
      node: "$upstream_addr",
      type: "$sent_http_Content_Type",
      env: "$http_env",
      unset: "$http_unset",
      text: "at $host",
      list: [1, "$host"],
      route_id: "mine",
      service_id: "mine",
      a: { host: "$host", b: { c: { d: { kept: 1, e: { lost: 1 } } } } },
    };
    const path = await route(logger({ log_format }));
    expect(await entryFor(path, { headers: { env: "dev" } })).toEqual({
      status: 200,
      seconds: expect.any(Number),
      node: origin.node,
      type: "application/json",
      env: "dev",
      text: "at $host",
      list: [1, "$host"],
      route_id: path.slice(1),
      a: { host: "127.0.0.1", b: { c: { d: { kept: 1, e: {} } } } },
    });
  });

  it("comes from the metadata, unless the plugin has one", async () => {
    const [plain, own] = [await route(logger()), await route(logger({ log_format: {} }))];
    await putForTest("plugin_metadata/http-logger", { log_format: { ip: "$remote_addr" } });
    expect(await entryFor(plain)).toEqual({ ip: "127.0.0.1", route_id: plain.slice(1) });
    expect(await entryFor(own)).toEqual({ route_id: own.slice(1) });

    await gateway.put("plugin_metadata/http-logger", {
      log_format: {},
      log_format_extra: { m: "$method", client_ip: 1 },
    });
    expect(await entryFor(plain)).toMatchObject({ m: "GET", client_ip: "127.0.0.1", response: { status: 200 } });
    const extra = await entryFor(await route(logger({ log_format_extra: { mine: true } })));
    expect([extra.mine, extra.m]).toEqual([true, undefined]);
  });
});

describe("a write", () => {
  it("of metadata warns of an unknown variable", async () => {
    const { warnings } = await gateway.put("plugin_metadata/loki-logger", { log_format: { a: "$nothing" } });
    expect(warnings).toEqual([expect.stringContaining("log_format.a")]);
  });

  it.each([
    [{ log_format: { a: { b: "$nothing" } } }, "log_format.a.b"],
    [{ log_format: {}, log_format_extra: {} }, "beside log_format"],
    [{ include_resp_body_expr: [["status", "==", 500]] }, "unless include_resp_body"],
    [{ max_req_body_bytes: 2_000_000 }, "counts as 1048576"],
    [{ timeout: 16 }, "counts as 15 s"],
    [{ max_retry_count: 2, retry_delay: 30 }, "later retries"],
    [{ ssl_verify: false }, "always verify"],
    [{ uri: "http://127.0.0.1:1" }, "cannot fetch 127.0.0.1"],
  ])("warns of %j", async (config, warning) => {
    const plugins = logger({ uri: "https://logs.example.com", ...config });
    const { warnings } = await gateway.put("routes/warned", { uri: "/warned", status: 0, plugins });
    expect(warnings).toEqual([expect.stringContaining(warning)]);
  });

  it.each([
    [{ uri: "logs.example.com" }, "uri"],
    [{ batch_max_size: 0 }, "batch_max_size"],
    [{ auth_header: "a\nb" }, "auth_header"],
    [{ include_req_body_expr: [["arg_a", "<>", 1]] }, "failed to validate the 'include_req_body_expr' expression"],
  ])("refuses %j", async (config, reason) => {
    expect(await objection(logger(config))).toContain(reason);
  });
});
