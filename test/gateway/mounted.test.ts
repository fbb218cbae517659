import { once } from "node:events";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, it } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { useBench } from "../plugins/support.ts";
import { ADMIN_KEY } from "../support/keys.ts";

describe.each(["4", "5"])("the gateway in an app of Hono %s", (HONO) => {
  const { gateway, origin, call, upstream } = useBench({ entry: "test/gateway/mounted-worker.ts", vars: { HONO } });
  const json = (body) => ({ method: "POST", headers: { "content-type": "application/json" }, body });

  beforeAll(() =>
    gateway.put("configs", {
      routes: [
        { id: "1", uris: ["/proxied", "/mine"], enable_websocket: true, upstream: upstream() },
        { id: "2", uri: "/orders", vars: [["post_arg.kind", "==", "gateway"]], upstream: upstream() },
        { id: "3", uri: "/nowhere", plugins: { cors: {} } },
      ],
      global_rules: [{ id: "1", plugins: { "request-id": {} } }],
    }),
  );

  it("serves its routes, between the app's own handlers", async () => {
    expect(await call("/proxied", json("{}"))).toMatchObject({
      body: { name: origin.name, body: "{}" },
      headers: { "x-app": "outside", "x-request-id": expect.any(String) },
    });
    expect((await call("/mine")).body).toBe("mine");
  });

  it("passes on the rest as it came, with no global rule applied", async () => {
    const { body, headers } = await call("/other", { ...json("unread"), headers: { "x-consumer-username": "me" } });
    expect(body).toMatchObject({ fallback: "/other", body: "unread", headers: { "x-consumer-username": "me" } });
    expect({ ...body.headers, ...headers }).not.toHaveProperty("x-request-id");
    expect((await gateway.raw("/other", { method: "TRACE" })).status).toBe(200);
  });

  it("leaves the app its own paths under /v1, even with a gateway key", async () => {
    const read = async (path) => (await call(path, { headers: { "x-api-key": ADMIN_KEY } })).body;
    expect((await read("/v1/route/1")).key).toBe("/apisix/routes/1");
    for (const path of ["/v1/routes/1", "/v1/orders"]) expect((await read(path)).fallback).toBe(path);
    expect((await call("/v1/routes")).body.fallback).toBe("/v1/routes");
  });

  it("gives the app a body that a route read and did not match", async () => {
    expect((await call("/orders", json('{"kind":"gateway"}'))).body.name).toBe(origin.name);
    const long = `{"kind":"app","padding":"${"x".repeat(3e6)}"}`;
    for (const sent of ['{"kind":"app"}', long, [long.slice(0, 9), long.slice(9)], [""]]) {
      const { body } = await gateway.raw("/orders", json(sent));
      expect(JSON.parse(body).body === [sent].flat().join("")).toBe(true);
    }
  });

  it("sends on a body that the app has already read", async () => {
    expect((await call("/proxied?peek=1", json("peeked"))).body).toMatchObject({ name: origin.name, body: "peeked" });
    expect((await call("/orders?peek=1", json("{}"))).body).toMatchObject({ fallback: "/orders", body: "{}" });
  });

  it("describes truly a body that Hono has kept only as text or as a form", async () => {
    await call("/proxied?peek=1", json("\ufeff{}"));
    expect(origin.requests[0].body.toString()).toMatch(/^\ufeff?\{\}$/);
    const multipart = new FormData();
    multipart.set("name", "a ~b");
    for (const body of [multipart, new URLSearchParams({ name: "a ~b" })]) {
      const sent = await (await gateway.fetch("/proxied?form=1", { method: "POST", body })).json();
      expect(sent.headers["content-type"]).toMatch(body === multipart ? /^multipart/ : /urlencoded/);
      const form = await new Response(sent.body, { headers: sent.headers }).formData();
      expect([...form]).toEqual([["name", "a ~b"]]);
    }
  });

  it("answers its own errors, and leaves the app's to the app", async () => {
    expect(await call("/nowhere")).toMatchObject({ status: 503, body: { error_msg: "the route has no upstream" } });
    expect(await call("/broken")).toMatchObject({ status: 500, body: "the app caught: broken" });
  });

  it("serves the operator's paths", async () => {
    expect((await gateway.admin("GET", "routes", undefined, { key: null })).status).toBe(401);
    expect((await gateway.control("GET")).body).toEqual([]);
    expect((await gateway.control("GET", "", undefined, { key: null })).body.fallback).toBe("/v1/healthcheck");
    expect((await call("/apisix/console")).body).toContain("<title>Pulsegate");
  });

  it("carries compressed bytes, HEAD and a WebSocket through the app's middleware", async () => {
    const bytes = gzipSync("text");
    const headers = { "content-encoding": "gzip", "content-length": bytes.length };
    origin.behave((_, response) => response.writeHead(200, headers).end(bytes));
    const accepting = { headers: { "accept-encoding": "gzip" } };
    expect((await gateway.raw("/proxied", accepting)).body).toEqual(bytes);
    expect((await gateway.raw("/proxied", { ...accepting, method: "HEAD" })).status).toBe(200);
    expect(origin.requests[1].method).toBe("HEAD");

    const server = new WebSocketServer({ server: origin.server }).on("connection", (socket) => socket.send("hello"));
    const client = new WebSocket(`${gateway.url.replace("http", "ws")}/proxied`);
    expect(String((await once(client, "message"))[0])).toBe("hello");
    client.terminate();
    server.close();
  });
});
