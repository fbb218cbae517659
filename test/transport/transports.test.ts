import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { brotliCompressSync, gzipSync } from "node:zlib";
import { beforeEach, describe, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { ADMIN_KEY, VIEWER_KEY } from "../support/gateway.ts";
import { useGateway, useOrigin } from "../support/hooks.ts";
import { rawRequest } from "../support/raw-request.ts";

const RELAY = `export default { fetch(request) {
  const relayed = new Request(request, { redirect: "manual" });
  relayed.headers.set("x-relayed", "yes");
  return fetch(relayed, { signal: request.signal });
} }`;

const origin = useOrigin();
const eager = useOrigin("echo", { early: true });
const gateway = useGateway({
  serviceBindings: { RELAY: "relay" },
  workers: [{ name: "relay", modules: true, compatibilityDate: "2026-12-01", script: RELAY }],
});

const TRANSPORTS = {
  fetch: (server) => ({ nodes: { [server.namedNode]: 1 } }),
  socket: (server) => ({ nodes: { [server.node]: 1 } }),
  binding: (server) => ({ nodes: { [server.namedNode]: 1 }, binding: "RELAY" }),
};
const seconds = (limit) => ({ connect: limit, send: limit, read: limit });

describe.each(Object.entries(TRANSPORTS))("over %s", (transport, upstreamFor) => {
  const route = (extra = {}, server = origin) =>
    gateway.put("routes/1", { uri: "/*", upstream: upstreamFor(server), ...extra });
  const seen = () => origin.requests.at(-1);

  beforeEach(async () => {
    await Promise.all([origin.restore(), eager.restore()]);
    await route();
  });

  test("it is the transport in use", async () => {
    await gateway.fetch("/");
    const { headers } = seen();
    expect([headers["x-relayed"] === "yes", headers.connection === "close"]).toEqual([
      transport === "binding",
      transport === "socket",
    ]);
  });

  test.each(["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE"])(
    "%s arrives with its escapes as sent",
    async (method) => {
      const target = "/a%2Fb/%41%20c//d?x=%2f+y&x=&z=%FF";
      expect((await gateway.raw(target, { method })).status).toBe(200);
      expect(seen()).toMatchObject({ method, url: target });
    },
  );

  test("forwarding headers are the gateway's, whatever the client claims", async () => {
    const forged = {
      "x-real-ip": "6.6.6.6",
      "x-forwarded-proto": "https",
      "x-forwarded-host": "evil",
      "x-forwarded-port": "1",
      forwarded: "for=evil",
      x_real_ip: "6.6.6.6",
    };
    await gateway.raw("/", {
      headers: {
        host: "api.example.com:8080",
        "cf-connecting-ip": "203.0.113.7",
        "x-forwarded-for": "10.0.0.1",
        ...forged,
      },
    });
    expect(seen().headers).toMatchObject({
      "x-real-ip": "203.0.113.7",
      "x-forwarded-for": "10.0.0.1, 203.0.113.7",
      "x-forwarded-proto": "http",
      "x-forwarded-host": "api.example.com:8080",
      "x-forwarded-port": "8080",
    });
    expect(JSON.stringify(seen().headers)).not.toMatch(/evil|6\.6\.6\.6/);
  });

  test("hop-by-hop headers are dropped both ways", async () => {
    origin.behave((_, response) =>
      response
        .writeHead(200, {
          connection: "x-inner",
          "x-inner": "1",
          "keep-alive": "timeout=9",
          "proxy-authenticate": "Basic",
          "x-kept": "1",
        })
        .end("ok"),
    );
    const headers = {
      connection: "x-outer, x-forwarded-for",
      "x-outer": "1",
      te: "trailers",
      "proxy-authorization": "Basic x",
      "cf-connecting-ip": "203.0.113.7",
    };
    const reply = await gateway.raw("/", { headers });
    for (const name of ["x-outer", "te", "proxy-authorization"]) expect(seen().headers).not.toHaveProperty(name);
    for (const name of ["x-inner", "keep-alive", "proxy-authenticate"]) expect(reply.headers).not.toHaveProperty(name);
    expect([reply.headers["x-kept"], seen().headers["x-forwarded-for"]]).toEqual(["1", "203.0.113.7"]);
  });

  test("a gateway key is never forwarded, and a backend's own key is", async () => {
    for (const key of [ADMIN_KEY, VIEWER_KEY, `other, ${ADMIN_KEY}`, "the-backend's"])
      await gateway.fetch("/", { headers: { "x-api-key": key } });
    expect(origin.requests.map(({ headers }) => headers["x-api-key"])).toEqual([
      undefined,
      undefined,
      undefined,
      "the-backend's",
    ]);
  });

  test.each([5, 3_000_000])("%i binary bytes pass both ways and keep their length", async (size) => {
    origin.behave((_, response, { body }) => response.end(body));
    const body = randomBytes(size);
    const reply = await gateway.raw("/", { method: "POST", body });
    expect(reply.body.equals(body)).toBe(true);
    expect([seen().headers["content-length"], reply.headers["content-length"]]).toEqual([String(size), String(size)]);
  });

  test("an upload streams: the node has its start before the client sends its end", async () => {
    await route({}, eager);
    eager.behave((request, response, recorded) => request.on("end", () => response.end(recorded.body)));
    async function* body() {
      yield "first ";
      await expect.poll(() => eager.requests[0]?.body.toString()).toBe("first ");
      yield "second";
    }
    expect((await gateway.raw("/", { method: "POST", body: body() })).body.toString()).toBe("first second");
  });

  test("a node may answer before the upload has ended", async () => {
    await route({}, eager);
    eager.behave((_, response) => response.writeHead(413).end("too much"));
    const answered = Promise.withResolvers();
    async function* body() {
      yield "start";
      await answered.promise;
    }
    const reply = await gateway.raw("/", { method: "POST", body: body() });
    answered.resolve();
    expect([reply.status, reply.body.toString()]).toEqual([413, "too much"]);
  });

  test("a slow client does not time the node out", async () => {
    await route({ timeout: seconds(1) });
    async function* body() {
      yield "slow ";
      await pause(1500);
      yield "client";
    }
    expect((await gateway.raw("/", { method: "POST", body: body() })).status).toBe(200);
    expect(seen().body.toString()).toBe("slow client");
  });

  test("server-sent events arrive one by one", async () => {
    const stream = Promise.withResolvers();
    origin.behave(
      (_, response) =>
        stream.resolve(response.writeHead(200, { "content-type": "text/event-stream" })) ??
        response.write("data: 1\n\n"),
    );
    const reader = (await gateway.fetch("/")).body.pipeThrough(new TextDecoderStream()).getReader();
    expect((await reader.read()).value).toBe("data: 1\n\n");
    (await stream.promise).end("data: 2\n\n");
    expect((await reader.read()).value).toBe("data: 2\n\n");
  });

  test.each([{}, { "content-length": "12" }])(
    "read is an idle gap: a live stream outlasts it (%o)",
    async (headers) => {
      await route({ timeout: seconds(1) });
      origin.behave(async (_, response) => {
        response.writeHead(200, headers);
        for (let sent = 0; sent < 12; sent++) await pause(150, response.write("x"));
        response.end();
      });
      expect(await gateway.raw("/")).toMatchObject({ status: 200, complete: true, body: Buffer.from("x".repeat(12)) });
    },
  );

  test.each([
    ["stalls", {}, () => {}],
    ["stalls", { "content-length": "100000" }, () => {}],
    ["is reset", {}, (socket) => socket.resetAndDestroy()],
    ["is closed", {}, (socket) => socket.end()],
    ["is closed", { "content-length": "100000" }, (socket) => socket.end()],
  ])("a body that %s midway never looks complete (%o)", async (fault, headers, cut) => {
    await route({ timeout: seconds(fault === "stalls" ? 1 : 30) });
    const socket = Promise.withResolvers();
    origin.behave((request, response) => {
      response.writeHead(200, headers).write("part");
      socket.resolve(request.socket);
    });
    const reply = await gateway.fetch("/");
    cut(await socket.promise);
    expect(reply.status).toBe(200);
    await expect(reply.arrayBuffer()).rejects.toThrow();
  });

  test("a node that hangs gives 504, and its connection is dropped", async () => {
    await route({ timeout: seconds(0.3) });
    origin.behave("hang");
    const reply = await gateway.fetch("/");
    expect([reply.status, await reply.json()]).toEqual([504, { error_msg: "the upstream timed out" }]);
    await expect.poll(() => seen().aborted).toBe(true);
  });

  test.each(["refuses", "resets"])("a node that %s gives 502 without its address", async (fault) => {
    if (fault === "refuses") await origin.stop();
    else origin.behave("reset");
    const reply = await gateway.fetch("/");
    expect([reply.status, reply.headers.get("content-type"), await reply.json()]).toEqual([
      502,
      "application/json",
      { error_msg: "the upstream could not be reached" },
    ]);
  });

  test.each([
    [520, 502],
    [521, 502],
    [522, 504],
    [524, 504],
    [526, 502],
    [530, 502],
  ])("Cloudflare's %i is a transport failure, %i, except over a socket", async (status, expected) => {
    origin.behave((_, response) => response.writeHead(status).end("origin.internal is down"));
    const reply = await gateway.fetch("/");
    const isNodesOwn = transport === "socket";
    expect([reply.status, (await reply.text()).includes("origin.internal")]).toEqual([
      isNodesOwn ? status : expected,
      isNodesOwn,
    ]);
  });

  test.each([527, 528, 529])("%i is the node's own", async (status) => {
    origin.behave((_, response) => response.writeHead(status).end("overloaded"));
    const reply = await gateway.fetch("/");
    expect([reply.status, await reply.text()]).toEqual([status, "overloaded"]);
  });

  test("a redirect goes to the client", async () => {
    origin.behave((_, response) => response.writeHead(302, { location: "/elsewhere" }).end());
    const reply = await gateway.fetch("/");
    expect([reply.status, reply.headers.get("location"), origin.requests.length]).toEqual([302, "/elsewhere", 1]);
  });

  test.each([
    ["gzip", gzipSync],
    ["br", brotliCompressSync],
  ])("a %s body passes byte for byte", async (encoding, compress) => {
    for (const size of [20, 200_000]) {
      const body = compress(randomBytes(size).toString("hex"));
      origin.behave((_, response) => response.writeHead(200, { "content-encoding": encoding }).end(body));
      const reply = await gateway.raw("/", { headers: { "accept-encoding": encoding } });
      expect([reply.headers["content-encoding"], reply.body.equals(body)]).toEqual([encoding, true]);
    }
  });

  test.each([undefined, "gzip"])(
    "behind an edge that rewrites Accept-Encoding, the node is offered the client's own: %s",
    async (accepted) => {
      await rawRequest((await gateway.mf.ready).origin, "/", { headers: accepted && { "accept-encoding": accepted } });
      expect(seen().headers["accept-encoding"]).toBe(accepted);
    },
  );

  test("Set-Cookie lines stay apart", async () => {
    const cookies = ["a=1; Expires=Wed, 21 Oct 2037 07:28:00 GMT", "b=2"];
    origin.behave((_, response) => response.writeHead(200, { "set-cookie": cookies }).end());
    expect((await gateway.raw("/")).headers["set-cookie"]).toEqual(cookies);
  });

  test("HEAD keeps its length, and 204 and 304 have no body", async () => {
    origin.behave((_, response) => response.writeHead(200, { "content-length": "42" }).end());
    const head = await gateway.raw("/", { method: "HEAD" });
    expect([seen().method, head.headers["content-length"], head.body.length]).toEqual(["HEAD", "42", 0]);
    for (const status of [204, 304]) {
      origin.behave((_, response) => response.writeHead(status, { etag: '"1"' }).end());
      expect(await gateway.raw("/")).toMatchObject({ status, complete: true, headers: { etag: '"1"' } });
    }
  });

  test.each(["before the reply", "during the body"])("a client that leaves %s cancels the call", async (moment) => {
    origin.behave(moment === "before the reply" ? "hang" : (_, response) => response.write("start"));
    const client = new AbortController();
    const pending = gateway.raw("/", { signal: client.signal }).catch(() => {});
    await expect.poll(() => origin.requests.length).toBe(1);
    client.abort();
    await pending;
    await expect.poll(() => seen().aborted).toBe(true);
  });

  test("WebSockets pass where the route allows them", async () => {
    const server = new WebSocketServer({ server: origin.server }).on("connection", (socket) =>
      socket.on("message", (text) => socket.send(`echo ${text}`)),
    );
    const open = () => new WebSocket(gateway.url.replace("http", "ws"), "chat");
    const refusal = async () => (await once(open(), "unexpected-response"))[1].statusCode;
    try {
      expect(await refusal()).toBe(200);
      await route({ enable_websocket: true });
      const socket = open();
      await once(socket, "open");
      socket.send("hello");
      expect([String((await once(socket, "message"))[0]), socket.protocol]).toEqual(["echo hello", "chat"]);
      socket.terminate();
    } finally {
      server.close();
    }
  });
});

describe("the Host header", () => {
  test.each([
    ["an IP node gets the client's", () => ({ nodes: { [origin.node]: 1 } }), () => "client.example.com"],
    ["a named node gets its own", () => ({ nodes: { [origin.namedNode]: 1 } }), () => origin.namedNode],
    [
      "pass gives a named node the client's",
      () => ({ nodes: { [origin.namedNode]: 1 }, pass_host: "pass" }),
      () => "client.example.com",
    ],
    ["node gives an IP node its own", () => ({ nodes: { [origin.node]: 1 }, pass_host: "node" }), () => origin.node],
    [
      "rewrite gives upstream_host",
      () => ({ nodes: { [origin.namedNode]: 1 }, pass_host: "rewrite", upstream_host: "inner.example.com" }),
      () => "inner.example.com",
    ],
  ])("%s", async (_, upstream, expected) => {
    await origin.restore();
    await gateway.put("routes/1", { uri: "/*", upstream: upstream() });
    await gateway.raw("/", { headers: { host: "client.example.com" } });
    expect(origin.requests[0].headers.host).toBe(expected());
  });
});

test("a binding that the Worker lacks gives 502 and a logged cause", async () => {
  await gateway.put("routes/1", { uri: "/*", upstream: { nodes: { [origin.namedNode]: 1 }, binding: "ABSENT" } });
  expect((await gateway.fetch("/")).status).toBe(502);
  await expect.poll(() => gateway.logs.join("\n")).toContain("no service or VPC binding named ABSENT");
});

test("a GET with a body passes over a socket, and is refused, not emptied, over fetch", async () => {
  await origin.restore();
  const send = () => gateway.raw("/", { body: "query", headers: { "content-length": "5" } });
  await gateway.put("routes/1", { uri: "/*", upstream: TRANSPORTS.socket(origin) });
  expect(JSON.parse((await send()).body.toString()).body).toBe("query");
  await gateway.put("routes/1", { uri: "/*", upstream: TRANSPORTS.fetch(origin) });
  expect((await send()).status).toBe(400);
});

test.each(["127.0.0.1", "localhost"])(
  "a route that loops back through %s ends in 508, retries or not",
  async (host) => {
    const nodes = { [`${host}:${new URL(gateway.url).port}`]: 1 };
    await gateway.put("routes/1", { uri: "/*", upstream: { nodes, retries: 3, retry_on: { http_statuses: [508] } } });
    const reply = await gateway.fetch("/");
    expect([reply.status, reply.headers.get("x-apisix-upstream-status")]).toEqual([508, "508"]);
  },
);
