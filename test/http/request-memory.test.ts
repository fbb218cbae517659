import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as pause } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { afterEach, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { useGateway, useOrigin } from "../support/hooks.ts";

const MiB = 1024 * 1024;
const BUDGET = 32;
/** What large bodies may hold together. */
const ROOM = BUDGET * MiB * (15 / 16);
const HALF = Buffer.alloc(ROOM / 2);

const gateway = useGateway({ entry: "test/http/memory-worker.ts", vars: { BODY_MEMORY_MB: String(BUDGET) } });
const origin = useOrigin((_, response) => response.end("done"));
const spare = useOrigin((_, response) => response.end("spare"));
const stalled = useOrigin("hang");
let leaving = new AbortController();

const iam = { accesskey: "a", secretkey: "b" };
const signed = (server, extra = {}) => ({
  "aws-lambda": { function_uri: server.namedUrl, authorization: { iam }, timeout: 60_000, ...extra },
});
const filtered = () => ({
  "response-rewrite": { filters: [{ regex: "secret", replace: "***" }], max_resp_body_size: 64 * MiB },
});
const invoked = () => signed(origin, { invoke: { function_name: "f" } });
const route = (plugins, fields = {}) =>
  gateway.put("routes/1", { uri: "/a", plugins, upstream: { nodes: { [origin.namedNode]: 1 } }, ...fields });
const post = (path, body, headers = {}) => gateway.raw(path, { method: "POST", body, headers, signal: leaving.signal });
const outcome = ({ status, headers }) => [status, headers["retry-after"]];
const REFUSED = [503, "1"];

/** Whether a body of this size would be held. Only its first byte is sent, so asking takes nothing. */
async function fits(size) {
  const asking = request(`${gateway.url}/fits`, { method: "POST", agent: false, headers: { "content-length": size } });
  asking.on("error", () => {}).write("x");
  let isRefused = false;
  asking.on("response", () => (isRefused = true));
  await once(asking, "socket");
  for (let turns = 0; turns < 5 && !isRefused; turns++) await gateway.raw("/none");
  asking.destroy();
  return !isRefused;
}
const allIsFree = (timeout = 2500) => expect.poll(() => fits(ROOM), { timeout }).toBe(true);

/** Stalled uploads that leave `free` bytes for large bodies. */
async function fill(free = 0, headers = {}) {
  const before = stalled.requests.length;
  for (const body of [HALF, HALF.subarray(free)]) post("/stall", body, headers).catch(() => {});
  await expect.poll(() => stalled.requests.length).toBe(before + 2);
}

beforeAll(async () => {
  await gateway.put("routes/stall", { uri: "/stall", plugins: signed(stalled) });
  await gateway.put("routes/fits", { uri: "/fits", plugins: { reader: {}, ...signed(origin) } });
  await gateway.put("routes/batch", { uri: "/apisix/batch-requests", plugins: { "public-api": {} } });
  const limits = { max_response_body_size: 64 * MiB, max_response_body_size_total: 64 * MiB };
  await gateway.put("plugin_metadata/batch-requests", limits);
});
beforeEach(() => Promise.all([origin, spare, stalled].map((server) => server.restore())));
afterEach(async () => {
  leaving.abort();
  leaving = new AbortController();
  await allIsFree();
});

test("of twelve large uploads to a stalled function, those that fit are held and the rest refused", async () => {
  const ended = [];
  for (let sent = 0; sent < 12; sent++)
    post("/stall", HALF).then(
      (reply) => ended.push(outcome(reply)),
      // The runtime closes a connection whose upload it has not read, and that can overtake the answer.
      () => ended.push(REFUSED),
    );
  await expect.poll(() => ended.length + stalled.requests.length, { timeout: 20_000 }).toBe(12);
  expect([1, 2]).toContain(stalled.requests.length);
  expect(ended).toEqual(ended.map(() => REFUSED));
});

test("a length that is declared and not sent takes nothing", async () => {
  async function* stalling() {
    yield "x";
    await new Promise(() => {});
  }
  for (let sent = 0; sent < 4; sent++) post("/stall", stalling(), { "content-length": HALF.length }).catch(() => {});
  await gateway.raw("/none");
  await route(signed(origin));
  expect((await post("/a", HALF)).status).toBe(200);
});

describe("with the budget used up", () => {
  const json = { "content-type": "application/json" };
  const text = (size) => JSON.stringify({ kind: "x", pipeline: [{ path: "/none" }], pad: "x".repeat(size) });

  test("whatever must hold a large request refuses it, and serves a small one", async () => {
    await fill();
    for (const [name, path, plugins, fields] of [
      ["signing", "/a", signed(origin)],
      ["Invoke", "/a", signed(spare, { invoke: { function_name: "f", type: "Event" } })],
      [
        "forward-auth",
        "/a",
        { "forward-auth": { uri: origin.namedUrl, request_method: "POST", allow_degradation: true } },
      ],
      ["post_arg", "/a", {}, { vars: [["post_arg.kind", "==", "x"]] }],
      ["readBody", "/a", { reader: {} }],
      ["a batch", "/apisix/batch-requests", {}],
    ]) {
      spare.behave(202);
      await route(plugins, fields);
      for (const body of [text(140_000), [text(140_000)]])
        expect([name, ...outcome(await post(path, body, json))]).toEqual([name, ...REFUSED]);
      expect([name, (await post(path, text(30_000), json)).status < 300]).toEqual([name, true]);
    }
  });

  test("whatever must hold a large reply refuses it, and serves a small one", async () => {
    await fill();
    const result = (size) => JSON.stringify({ statusCode: 200, body: "x".repeat(size) });
    for (const [name, plugins, answer] of [
      ["a filter", filtered(), (response, size) => response.end(result(size))],
      ["a filter, chunked", filtered(), (response, size) => response.write(result(size), () => response.end())],
      [
        "gzip",
        filtered(),
        (response, size) => response.setHeader("content-encoding", "gzip").end(gzipSync(result(size))),
      ],
      ["Invoke", invoked(), (response, size) => response.end(result(size))],
    ]) {
      await route(plugins);
      origin.behave((_, response) => answer(response, MiB));
      expect([name, ...outcome(await gateway.raw("/a"))]).toEqual([name, ...REFUSED]);
      origin.behave((_, response) => answer(response, 30_000));
      expect([name, (await gateway.raw("/a")).status]).toEqual([name, 200]);
    }
  });

  test("a batch item that does not fit is refused alone", async () => {
    await fill();
    await route({});
    origin.behave(({ url }, response) => response.end("x".repeat(Number(url.split("=")[1]))));
    const pipeline = [10, MiB, 10].map((size) => ({ path: `/a?size=${size}` }));
    const results = JSON.parse((await post("/apisix/batch-requests", JSON.stringify({ pipeline }))).body);
    expect(results.map(outcome)).toEqual([[200, undefined], REFUSED, [200, undefined]]);
  });

  test("a body that could be retried is sent once, whole, and a small one is still retried", async () => {
    await fill(200_000);
    origin.behave((_, response) => response.writeHead(503).end("busy"));
    const nodes = [origin, spare].map(({ port }, index) => ({ host: "localhost", port, weight: 1, priority: -index }));
    await route({}, { upstream: { nodes, retry_on: { http_statuses: [503], non_idempotent: true } } });
    const large = randomBytes(900_000);
    for (const body of [large, [large]]) {
      expect(String((await post("/a", body)).body)).toBe("busy");
      expect(origin.requests.at(-1).body.equals(large)).toBe(true);
    }
    expect(String((await post("/a", "small")).body)).toBe("spare");
  });

  test("a plugin that does without the body leaves it whole for the node, and the Admin API works", async () => {
    await fill(200_000);
    await route({ reader: { optional: true }, "response-rewrite": { body: "x".repeat(500_000) } });
    const body = randomBytes(2 * MiB);
    expect((await post("/a", [body])).status).toBe(200);
    expect(origin.requests[0].body.equals(body)).toBe(true);
  });

  test("JSON counts at what it takes once parsed", async () => {
    await fill(2 * MiB);
    await route({}, { vars: [["post_arg.kind", "==", "x"]] });
    expect((await post("/a", text(600_000), json)).status).toBe(200);
    const objects = JSON.stringify({ kind: "x", list: Array(200_000).fill({}) });
    expect(outcome(await post("/a", objects, json))).toEqual(REFUSED);
  });
});

describe("the budget comes back", () => {
  test.each([
    ["is answered", undefined, 200],
    ["is reset", "reset", 503],
    ["times out", "hang", 503],
  ])("when a call %s", async (_, behaviour, status) => {
    origin.behave(behaviour);
    await route(signed(origin, { timeout: behaviour === "hang" ? 300 : 30_000 }));
    expect((await post("/a", Buffer.alloc(MiB))).status).toBe(status);
    expect(await fits(ROOM)).toBe(true);
  });

  test("when a client leaves halfway through its upload", async () => {
    async function* half() {
      yield Buffer.alloc(MiB);
      await new Promise(() => {});
    }
    post("/stall", half()).catch(() => {});
    await expect.poll(() => fits(ROOM)).toBe(false);
  });

  test("when the runtime drops a request without a word, but not while the request lives", async () => {
    await fill(0, { "x-deaf": "1" });
    // Longer than a claim lasts unrenewed.
    await pause(5000);
    expect(await fits(MiB)).toBe(false);
    leaving.abort();
    await allIsFree(15_000);
  });

  test("only when a plugin's background work has ended", async () => {
    const copied = Promise.withResolvers();
    stalled.behave((_, response) => copied.resolve(response));
    await route({ reader: { copy_to: stalled.namedUrl } });
    expect((await post("/a", Buffer.alloc(MiB))).status).toBe(200);
    const response = await copied.promise;
    expect(await fits(ROOM)).toBe(false);
    response.end();
  });

  test("only when the reply to a held request has ended", async () => {
    const answering = Promise.withResolvers();
    origin.behave((_, response) => response.write("start", () => answering.resolve(response)));
    await route(signed(origin));
    const reply = await gateway.fetch("/a", { method: "POST", body: Buffer.alloc(MiB) });
    expect(await fits(ROOM)).toBe(false);
    (await answering.promise).end();
    expect(await reply.text()).toBe("start");
  });

  describe.each([
    ["a filtered reply", filtered, "/a", undefined],
    ["a batch's reply", () => ({}), "/apisix/batch-requests", JSON.stringify({ pipeline: [{ path: "/a" }] })],
  ])("from %s that a slow client holds up", (_, plugins, path, body) => {
    // More than the kernel's buffers take.
    const SIZE = 24 * MiB;
    test.each(["reads on", "leaves"])("when the client %s", async (ending) => {
      origin.behave((_, response) => response.end("x".repeat(SIZE)));
      await route(plugins());
      const asking = request(gateway.url + path, { method: "POST", agent: false }).end(body);
      const [reply] = await once(asking, "response");
      for (let turns = 0; turns < 20; turns++) expect(await fits(ROOM - SIZE + MiB)).toBe(false);
      if (ending === "leaves") return void reply.on("error", () => {}).socket.resetAndDestroy();
      expect(Buffer.concat(await reply.toArray()).length).toBeGreaterThanOrEqual(SIZE);
      expect(reply.headers["content-length"]).toBe(body ? undefined : String(SIZE));
    });
  });
});

test("a batch item's headers have a request's limit", async () => {
  await route({});
  const pipeline = [500_000, 100_000].map((size) => ({ path: "/a", headers: { "x-large": "x".repeat(size) } }));
  const results = JSON.parse((await post("/apisix/batch-requests", JSON.stringify({ pipeline }))).body);
  expect([results.map(({ status }) => status), origin.requests.length]).toEqual([[431, 200], 1]);
});

test("a batch's large bodies are whole, in text and in base64", async () => {
  const bodies = [Buffer.from('\ufeff"é😀\n'.repeat(50_000)), randomBytes(200_000)];
  origin.behave(({ url }, response) => response.end(bodies[url.at(-1)]));
  await route({});
  const pipeline = [0, 1].map((index) => ({ path: `/a?${index}`, version: "1.1" }));
  const results = JSON.parse((await post("/apisix/batch-requests", JSON.stringify({ pipeline }))).body);
  expect(
    results.map(({ body, body_encoding: as }, index) => [as, Buffer.from(body, as).equals(bodies[index])]),
  ).toEqual([
    [undefined, true],
    ["base64", true],
  ]);
});
