import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { startLambda } from "../../../../examples/stand-ins/index.ts";
import { IAM } from "../../../functions/clouds.ts";
import { useOrigin, useServer } from "../../../support/hooks.ts";
import { closedPort } from "../../../support/origin.ts";
import { TARGETS, useBench } from "../../support.ts";
import { CLIENT, caller, SERVER, traced, traceparentOf, useCollector } from "./collector.ts";

const { gateway, origin, lambda, route, call, reached, onLambda } = useBench();
const collector = useCollector(gateway);
const [sick, silent, logs] = [useOrigin(503), useOrigin("hang"), useOrigin()];
const invokable = useServer(() => startLambda({ authorization: { iam: IAM }, handlers: { hello: () => "hello" } }));

const inOrder = (...ports) => ports.map((port, index) => ({ host: "127.0.0.1", port, weight: 1, priority: -index }));
const sentTo = ({ requests }) => requests.at(-1).headers;

/** Sends a request in a new trace, and waits for that many spans. */
async function trace(path, count, { headers, ...init } = {}) {
  const from = caller();
  const reply = await call(path, { ...init, headers: { ...from.headers, ...headers } });
  return { reply, from, spans: await collector.trace(from.traceId, count) };
}

describe("spans", () => {
  test.for(TARGETS)(
    "a request to a %s has a server span, and a client span that is the node's parent",
    async (target) => {
      await gateway.put("services/shop", { name: "Shop" });
      const path = await route(traced(), target, { name: "Orders", service_id: "shop" });
      const before = Date.now();
      const { reply, from, spans } = await trace(`${path}/7?page=2`, 2, {
        headers: { "user-agent": "curl/8", tracestate: "a=1,b=2" },
      });
      const [server, client] = spans;
      expect([reply.status, reply.headers.traceparent]).toEqual([200, undefined]);
      expect(server).toMatchObject({
        name: `GET ${path}/*`,
        kind: SERVER,
        parentSpanId: from.spanId,
        traceState: "a=1,b=2",
      });
      expect(server.attributes).toEqual({
        "http.method": "GET",
        "http.request.method": "GET",
        "http.scheme": "http",
        "url.scheme": "http",
        "http.user_agent": "curl/8",
        "user_agent.original": "curl/8",
        "net.host.name": "127.0.0.1",
        "url.path": `${path}/7`,
        "http.target": `${path}/7?page=2`,
        "http.status_code": 200,
        "http.response.status_code": 200,
        "http.route": `${path}/*`,
        "apisix.route_id": path.slice(1),
        "apisix.route_name": "Orders",
        "apisix.service_id": "shop",
        "apisix.service_name": "Shop",
        "apisix.response_source": target === "server" ? "upstream" : "apisix",
      });
      expect(client).toMatchObject({ name: "GET", kind: CLIENT, parentSpanId: server.spanId });
      expect(client.attributes).toMatchObject({
        "http.response.status_code": 200,
        "server.port": (target === "server" ? origin : lambda).port,
      });
      expect([server.status, client.status]).toEqual([undefined, undefined]);
      const times = [before, server.start, client.start, client.end, server.end, Date.now()];
      expect(times).toEqual(times.toSorted());
      expect(reached(target)[0].headers).toMatchObject({ traceparent: traceparentOf(client), tracestate: "a=1,b=2" });
    },
  );

  test("each retry has its own span, which says how it failed", async () => {
    const nodes = inOrder(await closedPort(), sick.port, origin.port);
    const path = await route(traced(), "server", {
      upstream: { nodes, retries: 2, retry_on: { http_statuses: [503] } },
    });
    const [server, refused, failed, served] = (await trace(path, 4)).spans;
    expect(refused).toMatchObject({ status: { code: 2 }, attributes: { "error.type": "connection" } });
    expect(failed).toMatchObject({
      status: { code: 2 },
      attributes: { "error.type": "503", "pulsegate.node": sick.node },
    });
    expect(served.attributes).toEqual({
      "pulsegate.upstream": `routes${path}`,
      "pulsegate.node": origin.node,
      "server.address": "127.0.0.1",
      "server.port": origin.port,
      "http.request.method": "GET",
      "http.request.resend_count": 2,
      "http.response.status_code": 200,
    });
    expect([sentTo(sick).traceparent, sentTo(origin).traceparent]).toEqual([
      traceparentOf(failed),
      traceparentOf(served),
    ]);
    expect(new Set([server, refused, failed, served].map(({ spanId }) => spanId)).size).toBe(4);
    expect(server.status).toBeUndefined();
  });

  test("a hedge to a signed function and the attempt that it overtakes each have their own", async () => {
    const nodes = [...inOrder(silent.port), { function: onLambda(), weight: 1, priority: -1 }];
    const path = await route(traced(), "server", { upstream: { nodes, hedge: { delay: 0.1 } } });
    const { reply, spans } = await trace(path, 3);
    const [, overtaken, hedge] = spans;
    expect(reply.status).toBe(200);
    expect([overtaken.status, overtaken.attributes["pulsegate.cancelled"]]).toEqual([undefined, true]);
    expect(hedge.attributes).toMatchObject({ "pulsegate.hedge": true, "http.response.status_code": 200 });
    expect(sentTo(silent).traceparent).toBe(traceparentOf(overtaken));
    expect(lambda.invocations[0].headers.traceparent).toBe(traceparentOf(hedge));
  });

  test("a Lambda that is invoked finds its attempt's span in the event", async () => {
    const invoke = { function_name: "hello" };
    const invoked = { function_uri: invokable.namedUrl, authorization: { iam: IAM }, invoke, timeout: 30_000 };
    const { reply, spans } = await trace(await route({ ...traced(), "aws-lambda": invoked }), 2);
    expect(reply.status).toBe(200);
    expect(invokable.executions.at(-1).event.headers.traceparent).toBe(traceparentOf(spans[1]));
  });

  test("a WebSocket's spans are sent when it closes", async () => {
    const sockets = new WebSocketServer({ server: origin.server });
    onTestFinished(() => sockets.close());
    const [from, path] = [caller(), await route(traced(), "server", { enable_websocket: true })];
    const socket = new WebSocket(gateway.url.replace("http", "ws") + path, { headers: from.headers });
    const [[, handshake]] = await Promise.all([once(sockets, "connection"), once(socket, "open")]);
    const closedAt = Date.now();
    socket.close(1000);
    const [server, client] = await collector.trace(from.traceId, 2);
    expect([server.attributes["http.status_code"], handshake.headers.traceparent]).toEqual([
      101,
      traceparentOf(client),
    ]);
    expect(server.end).toBeGreaterThanOrEqual(closedAt);
  });

  test("a status from 500 up is an error that names its source", async () => {
    const errorOf = async (plugins, port, count) => {
      const path = await route({ ...traced(), ...plugins }, "server", { upstream: { nodes: inOrder(port) } });
      return (await trace(path, count)).spans[0].status;
    };
    expect(await errorOf({}, sick.port, 2)).toEqual({ code: 2, message: "upstream error: 503" });
    expect(await errorOf({}, await closedPort(), 2)).toEqual({ code: 2, message: "nginx error: 502" });
    const abort = (http_status) => ({ "fault-injection": { abort: { http_status } } });
    expect(await errorOf(abort(500), origin.port, 1)).toEqual({ code: 2, message: "apisix error: 500" });
    expect(await errorOf(abort(404), origin.port, 1)).toBeUndefined();
  });

  test("a request that an earlier plugin answers has its span", async () => {
    const path = await route({ ...traced(), "key-auth": { _meta: { priority: 20_000 } } });
    expect((await trace(path, 1)).spans[0].attributes["http.status_code"]).toBe(401);
  });

  test("a client that leaves ends its spans", async () => {
    const path = await route(traced(), "server", { upstream: { nodes: inOrder(silent.port) } });
    const [from, leaving] = [caller(), new AbortController()];
    await silent.restore();
    gateway.raw(path, { headers: from.headers, signal: leaving.signal }).catch(() => {});
    await expect.poll(() => silent.requests.length).toBe(1);
    leaving.abort();
    const [server, client] = await collector.trace(from.traceId, 2);
    expect([server.attributes["http.status_code"], client.attributes["pulsegate.cancelled"]]).toEqual([499, true]);
  });

  test("the server span lasts to the body's end, and fails if it breaks off", async () => {
    const body = Promise.withResolvers();
    origin.behave((_request, response) => response.write("start", () => body.resolve(response)));
    const from = caller();
    const reader = (await gateway.fetch(await route(traced()), from)).body.getReader();
    await reader.read();
    const brokenAt = Date.now();
    (await body.promise).destroy();
    const [server] = await collector.trace(from.traceId, 2);
    expect(server.status).toEqual({ code: 2, message: "the response broke off" });
    expect(server.end).toBeGreaterThanOrEqual(brokenAt);
  });

  test("a global rule, a route and a consumer make one trace, on which the last decides", async () => {
    await gateway.put("global_rules/1", { plugins: traced() });
    onTestFinished(() => gateway.admin("DELETE", "global_rules/1"));
    await gateway.put("consumers/ann", { username: "ann", plugins: { "key-auth": { key: "ann" }, ...traced() } });
    const off = { opentelemetry: { sampler: { name: "always_off" } } };
    const unsampled = caller("00");
    await call(await route(off), unsampled);
    expect(sentTo(origin).traceparent).toMatch(/-00$/);

    const { from, spans } = await trace(await route({ ...off, "key-auth": {} }), 2, { headers: { apikey: "ann" } });
    expect([spans[0].parentSpanId, sentTo(origin).traceparent]).toEqual([from.spanId, traceparentOf(spans[1])]);
    expect((await trace("/no-route", 1)).spans[0].name).toBe("GET");
    await collector.trace(unsampled.traceId, 0);
  });

  test("a traceparent that a later plugin removes stays removed", async () => {
    await trace(await route({ ...traced(), "proxy-rewrite": { headers: { remove: ["traceparent"] } } }), 2);
    expect(sentTo(origin).traceparent).toBeUndefined();
  });

  test("a log line can name its trace", async () => {
    const logger = { uri: logs.namedUrl, batch_max_size: 1, log_format: { trace: "$opentelemetry_trace_id" } };
    const { from } = await trace(await route({ ...traced(), "http-logger": logger }), 2);
    await expect.poll(() => logs.requests[0]?.body.toString()).toContain(`"trace":"${from.traceId}"`);
  });

  test("variables name the server span", async () => {
    const set = { "x-ids": "$opentelemetry_trace_id $opentelemetry_span_id $opentelemetry_context_traceparent" };
    const { reply, spans } = await trace(await route({ ...traced(), "response-rewrite": { headers: { set } } }), 2);
    expect(reply.headers["x-ids"]).toBe(`${spans[0].traceId} ${spans[0].spanId} ${traceparentOf(spans[0])}`);
  });
});

describe("attributes", () => {
  test("variables and headers are added as text, and cannot displace the gateway's own", async () => {
    const path = await route(
      traced({
        additional_attributes: ["remote_addr", "status", "arg_tag", "arg_unset"],
        additional_header_prefix_attributes: ["X-Team-*", "X-One", "x-unset", "http.*"],
      }),
    );
    const headers = {
      "x-team-a": "1",
      "x-team-b": "b".repeat(5000),
      "x-one": "one",
      "x-other": "2",
      "http.route": "/x",
    };
    const [{ attributes }] = (await trace(`${path}?tag=a&tag=b`, 2, { headers })).spans;
    expect(attributes).toMatchObject({ remote_addr: "127.0.0.1", status: "200", arg_tag: "a, b", "http.route": path });
    expect(attributes).toMatchObject({ "x-team-a": "1", "x-team-b": "b".repeat(2048), "X-One": "one" });
    expect(["arg_unset", "x-unset", "x-other"].filter((name) => name in attributes)).toEqual([]);
  });

  test("no credential is sent", async () => {
    await gateway.put("consumers/bob", { username: "bob", plugins: { "key-auth": { key: "hush-key" } } });
    const path = await route({
      ...traced({
        additional_attributes: ["request_uri", "args", "arg_k", "http_authorization", "cookie_id", "http_x_copy"],
        additional_header_prefix_attributes: ["*"],
      }),
      "key-auth": { query: "k" },
      "proxy-rewrite": { headers: { set: { "x-copy": "$arg_k", "x-api-token": "hush-ours" } } },
    });
    const headers = { authorization: "Bearer hush-bearer", cookie: "id=hush-cookie", tracestate: "a=hush-key" };
    const { reply, spans } = await trace(`${path}/hush-key?k=hush-key&access_token=hush-token&page=2`, 2, { headers });
    expect(reply.status).toBe(200);
    expect(spans[0].attributes).toMatchObject({
      "http.target": `${path}/******?k=******&access_token=******&page=2`,
      authorization: "******",
    });
    expect(JSON.stringify(spans)).not.toContain("hush");
  });
});
