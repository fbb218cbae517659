import { once } from "node:events";
import { connect } from "node:net";
import { beforeAll, describe, expect, it } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { VIEWER_KEY } from "../../support/keys.ts";
import { inTurn, repeat, TARGETS, useBench } from "../support.ts";

const ISOLATES = 2;
const FROM = { "cf-connecting-ip": "127.0.0.1" };
const { gateway, origin, route, call, objection, upstream } = useBench({ isolates: ISOLATES });

const limit = (more = {}) => ({ "limit-conn": { conn: 1, burst: 0, default_conn_delay: 0.1, ...more } });
const catchUp = () => Promise.all(gateway.isolates.map((isolate) => isolate.put("services/catching-up", {})));
const statusOf = async (path, isolate = 0) => (await gateway.isolates[isolate].raw(path, { headers: FROM })).status;
const freed = (path) => expect.poll(() => statusOf(path), { timeout: 10_000 }).toBe(200);

/** The node keeps back its answers to paths that end in /held, after `begin`. */
function holdResponses(begin = (_response) => {}) {
  const held = [];
  origin.behave(({ url }, response) => {
    if (!url.split("?")[0].endsWith("/held")) return response.end("ok");
    begin(response);
    held.push(response);
  });
  return held;
}

const UPSTREAMS = [
  ["a named node", () => ({ nodes: { [origin.namedNode]: 1 } })],
  ["a node given by address", upstream],
  ["a node under least_conn", () => ({ nodes: { [origin.namedNode]: 1 }, type: "least_conn" })],
  ["a node with timeouts", () => ({ nodes: { [origin.namedNode]: 1 }, timeout: { connect: 60, send: 60, read: 60 } })],
];

describe.each(UPSTREAMS)("in front of %s, a slot is held", (_node, upstreamOf) => {
  const limited = () => route(limit(), "server", { upstream: upstreamOf(), enable_websocket: true });

  it.each([{}, { "content-length": "8" }])("to the end of a body with headers %j", async (headers) => {
    const path = await limited();
    const held = holdResponses((response) => response.writeHead(200, headers).write("half"));
    const response = await gateway.fetch(`${path}/held`);
    expect([await statusOf(path), response.headers.get("content-length")]).toEqual([
      503,
      headers["content-length"] ?? null,
    ]);
    held[0].end("done");
    expect(await response.text()).toBe("halfdone");
    await freed(path);
  });

  it("until the node breaks off, which the client can tell", async () => {
    const path = await limited();
    const held = holdResponses((response) => response.write("half"));
    const response = await gateway.fetch(`${path}/held`);
    held[0].destroy();
    await expect(response.text()).rejects.toThrow();
    await freed(path);
  });

  it.each(["before", "during"])("until the client leaves %s the response", async (when) => {
    const path = await limited();
    const held = holdResponses((response) => when === "during" && response.write("half"));
    const client = connect(Number(new URL(gateway.url).port), "127.0.0.1");
    client.write(`GET ${path}/held HTTP/1.1\r\nhost: a\r\ncf-connecting-ip: 127.0.0.1\r\n\r\n`);
    if (when === "during") await once(client, "data");
    await expect.poll(() => held.length).toBe(1);
    expect(await statusOf(path)).toBe(503);
    client.resetAndDestroy();
    await freed(path);
    await expect.poll(() => origin.requests[0].aborted).toBe(true);
  });

  it.each(["client", "node"])("until the %s closes a WebSocket", async (side) => {
    const path = await limited();
    const client = new WebSocket(gateway.url.replace("http", "ws") + path, { headers: FROM });
    const [[node]] = await Promise.all([once(sockets, "connection"), once(client, "open")]);
    client.send("hello");
    expect(String((await once(node, "message"))[0])).toBe("hello");
    expect(await statusOf(path)).toBe(503);
    const [closing, other] = side === "client" ? [client, node] : [node, client];
    closing.close(4000);
    expect((await once(other, "close"))[0]).toBe(4000);
    await freed(path);
  });
});

let sockets: WebSocketServer;
beforeAll(() => {
  sockets = new WebSocketServer({ server: origin.server });
});

describe("limit-conn", () => {
  it("counts across isolates, holds the burst back and rejects the rest", async () => {
    const path = await route(limit({ conn: 2, burst: 1, default_conn_delay: 0.5, rejected_code: 429 }));
    await catchUp();
    const held = holdResponses();
    const statuses = [];
    const start = Date.now();
    const all = repeat(6, async (index) => statuses.push(await statusOf(`${path}/held`, index % ISOLATES)));
    await expect.poll(() => [held.length, statuses]).toEqual([3, [429, 429, 429]]);
    expect(origin.requests[2].time - start).toBeGreaterThanOrEqual(490);
    for (const response of held) response.end();
    await Promise.all(all);
    expect(statuses.slice(3)).toEqual([200, 200, 200]);
  });

  it.each(TARGETS)("never refuses a client that sends one request at a time to a %s", async (target) => {
    const path = await route(limit(), target);
    const methods = ["GET", "HEAD", "POST"];
    const statuses = await inTurn(15, async (index) => (await call(path, { method: methods[index % 3] })).status);
    expect(statuses).toEqual(repeat(15, () => 200));
  });

  it("follows a body that another plugin has transformed", async () => {
    const path = await route({ ...limit(), gzip: { types: "*" } });
    const held = holdResponses((response) => response.writeHead(200, { "content-type": "text/plain" }).write("half"));
    const pending = gateway.fetch(`${path}/held`, { headers: { "accept-encoding": "gzip" } });
    await expect.poll(() => held.length).toBe(1);
    expect(await statusOf(path)).toBe(503);
    held[0].end("done");
    const response = await pending;
    expect([response.headers.get("content-encoding"), await response.text()]).toEqual(["gzip", "halfdone"]);
    await freed(path);
  });

  it("gives back the slots of a batch's items", async () => {
    const [path, batch] = [await route(limit()), await route({ "public-api": { uri: "/apisix/batch-requests" } })];
    origin.behave((_request, response) => response.write("a", () => response.end("b")));
    const pipeline = repeat(3, () => ({ path, method: "POST" }));
    const { body } = await call(batch, { method: "POST", body: JSON.stringify({ pipeline }) });
    expect(body.map((result) => [result.status, result.body])).toEqual(repeat(3, () => [200, "ab"]));
  });

  it("needs a slot of each rule, with counters of its own, and keeps none after a rejection", async () => {
    const rules = [
      { conn: 2, burst: 0, key: "$arg_team" },
      { conn: "${arg_most ?? 1}", burst: "0", key: "$arg_user" },
    ];
    const path = await route({ "limit-conn": { default_conn_delay: 1, rules } });
    const held = holdResponses();
    const first = statusOf(`${path}/held?team=x&user=x`);
    await expect.poll(() => held.length).toBe(1);
    const queries = ["team=x&user=x", "team=x&user=y", "user=x&most=2", "user=x&most=0", ""];
    expect(await inTurn(5, (index) => statusOf(`${path}?${queries[index]}`))).toEqual([503, 200, 200, 400, 400]);
    held[0].end();
    await first;
  });

  it.each([
    [{ conn: 1, default_conn_delay: 1 }, '"burst" is required'],
    [{ conn: 0, burst: 0, default_conn_delay: 1 }, "conn"],
    [{ conn: 1, burst: 0, default_conn_delay: 0 }, "default_conn_delay"],
    [{ conn: 1, burst: 0, default_conn_delay: 1, key: "nobody" }, "no variable"],
    [{ conn: 1, default_conn_delay: 1, rules: [{ conn: 1, burst: 0, key: "$host" }] }, "at the same time"],
  ])("refuses %j", async (config, message) => {
    expect(await objection({ "limit-conn": config })).toContain(message);
  });
});

describe("workflow", () => {
  const when = (plan, ...action) => ({ case: [["arg_plan", "==", plan]], actions: [action] });
  const counting = (count) => ({ count, time_window: 3600, rejected_code: 429 });

  it("runs the first rule that matches, with counters for each, in place of the route's own limit", async () => {
    const rules = [
      when("none", "return", { code: 403 }),
      when("none", "return", { code: 404 }),
      when("a", "limit-count", counting(2)),
      when("b", "limit-count", counting(2)),
    ];
    const path = await route({ workflow: { rules }, "limit-count": counting(1) });
    expect(await call(`${path}?plan=none`)).toMatchObject({ status: 403, body: { error_msg: "rejected by workflow" } });
    const quota = async (plan) => {
      const { status, headers } = await call(`${path}?plan=${plan}`);
      return `${status} ${headers["x-ratelimit-remaining"]}/${headers["x-ratelimit-limit"]}`;
    };
    const seen = await inTurn(6, (index) => quota("aaabcc"[index]));
    expect(seen).toEqual(["200 1/2", "200 0/2", "429 0/2", "200 1/2", "200 0/1", "429 0/1"]);
  });

  it("holds a slot for a limit-conn action", async () => {
    const path = await route({ workflow: { rules: [when("a", "limit-conn", limit()["limit-conn"])] } });
    const held = holdResponses();
    const first = statusOf(`${path}/held?plan=a`);
    await expect.poll(() => held.length).toBe(1);
    expect([await statusOf(`${path}?plan=a`), await statusOf(path)]).toEqual([503, 200]);
    held[0].end();
    await first;
    await freed(`${path}?plan=a`);
  });

  it("warns of what can never run, and hides a password", async () => {
    const actions = [
      ["limit-count", { ...counting(1), cuont: 2, redis_password: "hush-hush" }],
      ["return", { code: 403 }],
    ];
    const plugins = { workflow: { rules: [{ actions }, when("a", "return", { code: 403 })] } };
    const { warnings } = await gateway.put("routes/warned", { uri: "/warned", plugins, upstream: upstream() });
    for (const part of ["cuont", "first action only", "an earlier rule has no case"])
      expect(warnings.join()).toContain(part);
    expect(
      JSON.stringify((await gateway.admin("GET", "routes/warned", undefined, { key: VIEWER_KEY })).body),
    ).not.toContain("hush-hush");
    expect(await inTurn(2, () => statusOf("/warned"))).toEqual([200, 429]);
  });

  it.each([
    [{ actions: [["constructor", {}]] }, "unsupported action: constructor"],
    [{ actions: [["return", {}]] }, `failed to validate the 'return' action: property "code" is required`],
    [{ actions: [["limit-count", { ...counting(1), group: "g" }]] }, "group is not supported"],
    [{ actions: [["limit-count", { count: 1 }]] }, '"time_window" is required'],
    [{ actions: [["return"]] }, "actions"],
    [{ actions: [] }, "actions"],
    [{ case: [["uri", "resembles", "/"]], actions: [["return", { code: 403 }]] }, "case"],
  ])("refuses the rule %j", async (rule, message) => {
    expect(await objection({ workflow: { rules: [rule] } })).toContain(message);
  });
});
