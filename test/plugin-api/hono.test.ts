import { once } from "node:events";
import { brotliCompressSync, deflateSync, gunzipSync, gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { logged, TARGETS, useBench } from "../plugins/support.ts";

const { gateway, origin, route, call, reached, objection, upstream } = useBench({
  entry: "test/plugin-api/hono-worker.ts",
  vars: { GREETING: "hello" },
});

const doing = (does, lower?) => ({ high: { does }, ...(lower && { low: { does: lower } }) });
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });
const reply = (body, headers = {}) => origin.behave((_, response) => response.writeHead(200, headers).end(body));
const TEXT = "plain text ".repeat(500);

/** Sends a first piece, and gives the node's side of the reply. */
function trickle() {
  const started = Promise.withResolvers();
  origin.behave((_, response) => {
    response.writeHead(200, { "content-type": "text/event-stream" }).write("first");
    started.resolve(response);
  });
  return started.promise;
}

describe.each(TARGETS)("Hono's own middleware in front of a %s", (target) => {
  it("secureHeaders and timing change the response", async () => {
    const { status, headers } = await call(await route({ "secure-headers": {}, timing: {} }, target));
    expect([status, headers["x-frame-options"]]).toEqual([200, "SAMEORIGIN"]);
    expect(headers["server-timing"]).toMatch(/^total;dur=\d/);
  });

  it.each(["bearer-auth", "bearer-auth-4", "combined"])("%s admits only its token", async (name) => {
    const path = await route({ [name]: { token: "sesame" } }, target);
    const refused = await call(path, bearer("wrong"));
    expect([refused.status, refused.headers["www-authenticate"]]).toEqual([401, expect.stringMatching(/^Bearer/)]);
    expect(reached(target)).toEqual([]);
    expect((await call(path, bearer("sesame"))).status).toBe(200);
  });

  it("bodyLimit passes a body that fits, with or without a length", async () => {
    const path = await route({ "body-limit": { maxSize: 10 } }, target);
    const send = (body) => gateway.raw(path, { method: "POST", body });
    expect([(await send("x".repeat(11))).status, (await send(["123456", "78901"])).status]).toEqual([413, 413]);
    expect(reached(target)).toEqual([]);
    for (const body of ["1234567890", ["12345", "67890"]])
      expect(JSON.parse((await send(body)).body).body).toBe("1234567890");
  });
});

describe("the response", () => {
  it("gets an ETag, which a later request is answered by", async () => {
    reply(TEXT);
    const path = await route({ etag: {} });
    const { headers, body } = await call(path);
    expect([body, headers.etag]).toEqual([TEXT, expect.stringMatching(/^"\w{40}"$/)]);
    expect(await call(path, { headers: { "if-none-match": headers.etag } })).toMatchObject({ status: 304, body: "" });
  });

  it("streams through, and a client that leaves closes the node's connection", async () => {
    const node = trickle();
    const leaving = new AbortController();
    const path = await route({ "secure-headers": {}, timing: {} });
    const reader = (await gateway.fetch(path)).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe("first");
    (await node).end("last");
    expect(Buffer.from((await reader.read()).value).toString()).toBe("last");

    const second = trickle();
    const pending = gateway.raw(path, { signal: leaving.signal }).catch(() => {});
    await second;
    leaving.abort();
    await pending;
    await expect.poll(() => origin.requests[1].aborted).toBe(true);
  });

  it.each([{ timing: {} }, { etag: {} }])("never looks whole when the node cuts it short, with %j", async (plugins) => {
    origin.behave((_, response) => response.write("first", () => setTimeout(() => response.destroy(), 50)));
    const { status, complete } = await gateway.raw(await route(plugins));
    expect(status === 200 && complete).toBe(false);
  });

  it("can be a WebSocket", async () => {
    const server = new WebSocketServer({ server: origin.server });
    server.on("connection", (socket) => socket.on("message", (data) => socket.send(`echo ${data}`)));
    const plugins = { "secure-headers": {}, timing: {}, etag: {}, ...doing("outer") };
    for (const node of [origin.node, origin.namedNode]) {
      const path = await route(plugins, "server", { enable_websocket: true, upstream: { nodes: { [node]: 1 } } });
      const client = new WebSocket(gateway.url.replace("http", "ws") + path);
      const [[upgrade]] = await Promise.all([once(client, "upgrade"), once(client, "open")]);
      expect(upgrade.headers["x-trail"]).toBe("outer in,outer out 101");
      client.send("ping");
      expect(String((await once(client, "message"))[0])).toBe("echo ping");
      client.terminate();
    }
    server.close();
  });

  describe.each([
    ["gzip", gzipSync],
    ["br", brotliCompressSync],
    ["deflate", deflateSync],
  ])("in %s", (coding, encode) => {
    const fetchThrough = async (plugins, query = "") => {
      const length = encode(TEXT).length;
      reply(encode(TEXT), { "content-encoding": coding, "content-length": length, etag: '"node"' });
      return gateway.raw((await route(plugins)) + query, { headers: { "accept-encoding": coding } });
    };

    it("passes byte for byte when no middleware reads it", async () => {
      const { headers, body } = await fetchThrough({ "secure-headers": {}, timing: {}, etag: {} });
      expect(headers).toMatchObject({ "content-encoding": coding, "content-length": `${body.length}`, etag: '"node"' });
      expect(body).toEqual(encode(TEXT));
    });

    it("is decoded for one that does", async () => {
      const { headers, body } = await fetchThrough(doing("shouts"));
      expect([headers["content-encoding"], headers.etag]).toEqual([undefined, 'W/"node"']);
      expect(String(body)).toBe(`${TEXT.toUpperCase()}!`);
    });

    if (coding !== "deflate")
      it("can come from the middleware's own fetch", async () => {
        const { headers, body } = await fetchThrough(doing("fetches"), `?from=http://${origin.node}/`);
        expect([headers["content-encoding"], String(body)]).toEqual([undefined, TEXT]);
      });
  });

  it("is compressed once by compress", async () => {
    reply(TEXT, { "content-type": "text/plain" });
    const path = await route({ compress: {}, timing: {} });
    const { headers, body } = await gateway.raw(path, { headers: { "accept-encoding": "gzip" } });
    expect([headers["content-encoding"], String(gunzipSync(body))]).toEqual(["gzip", TEXT]);
  });

  it.each([{ timing: {} }, { etag: {} }, doing("shouts")])("can be rewritten after %j", async (plugins) => {
    reply(TEXT.repeat(100));
    const path = await route({ ...plugins, "response-rewrite": { body: "rewritten" } });
    expect((await call(path)).body).toBe("rewritten");
  });

  it("keeps the node's cookies and Vary beside the middleware's", async () => {
    reply("", { "set-cookie": ["a=1; Expires=Wed, 01 Jan 2031 00:00:00 GMT", "b=2"], vary: "Accept" });
    const path = await route({ ...doing("setsCookies"), "hono-cors": {} });
    const { headers } = await gateway.raw(path, { headers: { origin: "https://a.test" } });
    expect(headers["set-cookie"].map((line) => line.split("=")[0])).toEqual(["a", "b", "early", "late"]);
    expect(headers).toMatchObject({ vary: "Accept, Origin", "access-control-allow-origin": "https://a.test" });
  });

  it("to HEAD keeps the node's length", async () => {
    reply(TEXT, { "content-length": TEXT.length });
    const { headers } = await gateway.raw(await route({ "secure-headers": {}, etag: {} }), { method: "HEAD" });
    expect(headers).toMatchObject({ "content-length": String(TEXT.length), "x-frame-options": "SAMEORIGIN" });
    expect(origin.requests[0].method).toBe("HEAD");
  });

  it.each([
    ["replacesResponse", 202],
    ["throwsLate", 500],
  ])("is closed when a middleware %s", async (does, status) => {
    trickle();
    expect((await call(await route(doing(does)))).status).toBe(status);
    await expect.poll(() => origin.requests[0].aborted).toBe(true);
  });

  it("is not waited for past timeout", async () => {
    origin.behave("hang");
    const { status, headers } = await call(await route({ timeout: {}, "secure-headers": {}, etag: {} }));
    expect([status, headers["x-frame-options"]]).toEqual([504, "SAMEORIGIN"]);
    await expect.poll(() => origin.requests.every(({ aborted }) => aborted)).toBe(true);
  });
});

describe("the request", () => {
  const post = { method: "POST", body: '{"name":"ada"}', headers: { "x-unwanted": "1" } };

  it("reaches the node with its body read and its headers changed", async () => {
    const { body } = await call(await route(doing("readsBody", "readsBody")), post);
    expect(body).toMatchObject({ body: post.body, headers: { "x-name": "ada" } });
    expect(body.headers).not.toHaveProperty("x-unwanted");
  });

  it("can be replaced", async () => {
    const { body } = await call(await route(doing("replacesRequest")), { method: "POST", body: "abc" });
    expect(body).toMatchObject({ method: "PUT", url: "/elsewhere?moved=1", body: "ABCABC" });
  });

  it("can be wrapped in another, if its body can be held", async () => {
    const path = await route(doing("wrapsRequest"));
    expect((await call(path, post)).body).toMatchObject({ body: post.body, headers: { "x-wrapped": "yes" } });
    const headers = { "content-length": 17e6 };
    expect((await gateway.raw(path, { method: "POST", headers, body: ["a start"] })).status).toBe(413);
  });

  it("streams a body too large to hold, if no middleware reads it", async () => {
    origin.behave((_, response, { body }) => response.end(String(body.length)));
    const path = await route({ timing: {}, "body-limit": { maxSize: 1e9 } });
    expect((await call(path, { method: "POST", body: Buffer.alloc(17e6) })).body).toBe("17000000");
  });

  it("is refused by bodyLimit before an endless body has ended", async () => {
    const answered = Promise.withResolvers();
    async function* body() {
      yield "x".repeat(11);
      await answered.promise;
    }
    const path = await route({ "body-limit": { maxSize: 10 } });
    expect((await gateway.raw(path, { method: "POST", body: body() })).status).toBe(413);
    answered.resolve(undefined);
  });
});

describe("the context", () => {
  it("has the route's parameters, the bindings and the exchange", async () => {
    await gateway.put("consumers/ada", { username: "ada", plugins: { "key-auth": { key: "ada" } } });
    await gateway.put("routes/p", { uri: "/p/:id/*rest", plugins: { ...doing("answers"), "key-auth": {} } });
    expect((await call("/%70/a%20b%2541/c/d?apikey=ada")).body).toEqual({
      params: { id: "a b%41", rest: "c/d" },
      path: "/p/a b%41/c/d",
      greeting: "hello",
      who: "ada",
    });
  });

  it("keeps background work alive", async () => {
    await call(await route(doing("background")));
    await expect.poll(() => gateway.logs.join()).toContain("background work is done");
  });

  it("is one for all middleware, which nest by priority", async () => {
    const { headers } = await call(await route(doing("outer", "inner")));
    expect(headers["x-trail"]).toBe("outer in,inner in,inner out,outer out 200");
    expect((await call(await route(doing("storesContext", "findsContext")))).body).toBe("true");
  });
});

describe("a middleware that fails", () => {
  it.each(["throws", "forgets", "twice"])("gives 500 when it %s, which an outer one sees", async (does) => {
    const path = await route(doing("outer", does));
    expect(await call(path)).toMatchObject({
      status: 500,
      body: { error_msg: "internal error" },
      headers: { "x-trail": "outer in,outer out 500" },
    });
    expect(origin.requests).toHaveLength(does === "twice" ? 1 : 0);
    await expect
      .poll(() => logged(gateway, "request_failed"))
      .toContainEqual(expect.objectContaining({ route: path.slice(1), plugin: "low" }));
  });

  it("answers with its HTTPException, and the headers that it had set", async () => {
    const refusal = await call(await route(doing("refuses")));
    expect(refusal).toMatchObject({ status: 418, body: "no coffee", headers: { "x-early": "kept" } });
  });

  it("fails its requests if it cannot be made", async () => {
    expect((await call(await route(doing("nothing known")))).status).toBe(503);
  });
});

describe("as a plugin", () => {
  it("has its configuration checked", async () => {
    expect(await objection({ "body-limit": { maxSize: "big" } })).toContain("plugin body-limit");
  });

  it("takes _meta, whose error_response is not for the node's errors", async () => {
    const _meta = { filter: [["arg_open", "~=", "1"]], error_response: "go away" };
    const path = await route({ "bearer-auth": { token: "sesame", _meta } });
    expect(await call(path)).toMatchObject({ status: 401, body: "go away" });
    expect((await call(`${path}?open=1`)).status).toBe(200);
    origin.behave(404);
    expect(await call(path, bearer("sesame"))).toMatchObject({ status: 404, body: { name: origin.name } });
  });

  it("sees a later plugin's refusal, and has its own pass through the response phase", async () => {
    const limit = { "limit-count": { count: 1, time_window: 3600 } };
    const path = await route({ ...limit, ...doing("outer"), "bearer-auth": { token: "sesame" }, "request-id": {} });
    expect((await call(path)).headers).toHaveProperty("x-request-id");
    await call(path, bearer("sesame"));
    expect((await call(path, bearer("sesame"))).headers["x-trail"]).toBe("outer in,outer out 503");
  });

  it("runs for a consumer and for each item of a batch", async () => {
    await gateway.put("consumers/bob", {
      username: "bob",
      plugins: { "key-auth": { key: "bob" }, ...doing("readsBody") },
    });
    await gateway.put("routes/keyed", { uri: "/keyed", plugins: { "key-auth": {} }, upstream: upstream() });
    await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {}, timing: {} } });
    const pipeline = ["a", "b"].map((name) => ({
      method: "POST",
      path: "/keyed?apikey=bob",
      body: `{"name":"${name}"}`,
    }));
    const { body } = await call("/apisix/batch-requests", { method: "POST", body: JSON.stringify({ pipeline }) });
    expect(body.map((item) => JSON.parse(item.body).headers["x-name"])).toEqual(["a", "b"]);
  });

  it("runs in a global rule, outside a route's and with no route", async () => {
    await gateway.put("global_rules/1", { plugins: { low: { does: "outer" } } });
    const trails = [await call(await route(doing("inner"))), await call("/nowhere")].map(
      ({ headers }) => headers["x-trail"],
    );
    await gateway.admin("DELETE", "global_rules/1");
    expect(trails).toEqual(["outer in,inner in,inner out,outer out 200", "outer in,outer out 404"]);
  });
});
