import { brotliCompressSync, gzipSync } from "node:zlib";
import { afterEach, describe, expect, it } from "vitest";
import { repeat, statusesOf, TARGETS } from "../support.ts";
import { BATCH, echoOf, useBatchBench } from "./batch-support.ts";

const { gateway, origin, route, call, post, run, reached } = useBatchBench();

const MiB = 1024 * 1024;
const items = (...paths) => paths.map((path) => ({ path }));
const setLimits = (limits) => gateway.put("plugin_metadata/batch-requests", limits);
afterEach(() => gateway.admin("DELETE", "plugin_metadata/batch-requests"));

/** Makes the server hold each reply until the test lets it go. */
function holdReplies() {
  const held = new Map();
  origin.behave((request, response) => held.set(request.url, response));
  return {
    waiting: () => [...held.keys()].sort(),
    release(...urls) {
      for (const url of urls) {
        held.get(url).end(url);
        held.delete(url);
      }
    },
  };
}

describe("public-api", () => {
  it("exposes an endpoint at a URI of the user's choice, behind that route's plugins", async () => {
    await gateway.put("consumers/ann", { username: "ann", plugins: { "key-auth": { key: "ann" } } });
    const limit = { count: 1, time_window: 3600 };
    const path = await route({
      "public-api": { uri: BATCH },
      "key-auth": { hide_credentials: true },
      "limit-count": limit,
    });
    const guarded = await route({ "key-auth": {} });
    const send = (headers) => post({ pipeline: items(guarded) }, { path, headers });
    expect((await send({})).status).toBe(401);
    expect(await send({ apikey: "ann" })).toMatchObject({ status: 200, body: [{ status: 200 }] });
    expect((await send({ apikey: "ann" })).status).toBe(503);
  });

  it("keeps an endpoint closed until a route names it: a wildcard does not", async () => {
    const metrics = "/apisix/prometheus/metrics";
    expect((await call(metrics)).body.name).toBe(origin.name);
    await gateway.put("routes/wildcard", { uri: "/apisix/prometheus/*", plugins: { "public-api": {} } });
    expect((await call(metrics)).status).toBe(404);
    expect((await call(BATCH)).status).toBe(404);
    expect((await call(await route({ "public-api": { uri: "/apisix/admin/routes" } }))).status).toBe(404);
  });
});

describe("a batch's items", () => {
  it.each(TARGETS)("pass routing, authentication and limits on their way to a %s", async (target) => {
    await gateway.put("consumers/bo", { username: "bo", plugins: { "key-auth": { key: "bo" } } });
    const path = await route(
      { "key-auth": {}, "limit-count": { count: 2, time_window: 3600, rejected_code: 429 } },
      target,
    );
    const write = { path: `${path}/é`, method: "POST", body: "thé", headers: { apikey: "bo" } };
    const results = await run([{ path }, write, write, write]);
    expect(results.map(({ status, reason }) => `${status} ${reason}`)).toEqual([
      "401 Unauthorized",
      "200 OK",
      "200 OK",
      "429 Too Many Requests",
    ]);
    expect(echoOf(results[1])).toMatchObject({
      method: "POST",
      url: expect.stringMatching(/\/%C3%A9$/),
      body: "thé",
      headers: { "x-consumer-username": "bo", "content-length": "4" },
    });
    expect(reached(target)).toHaveLength(2);
  });

  it("take headers from the item, then the batch, then the outer request less its Content-*", async () => {
    const outer = { "x-a": "outer", "x-b": "outer", "x-c": "outer", cookie: "s=1", "content-language": "fr" };
    const pipeline = [{ path: "/one", headers: { "X-A": "item", "x-n": [1, 2] } }, { path: "/two" }];
    const results = await run(pipeline, { headers: { "x-a": "batch", "X-B": "batch" } }, { headers: outer });
    const [one, two] = results.map((result) => echoOf(result).headers);
    expect(one).toMatchObject({ "x-a": "item", "x-b": "batch", "x-c": "outer", "x-n": "1, 2", cookie: "s=1" });
    expect([two["x-a"], two["x-n"]]).toEqual(["batch", undefined]);
    expect(Object.keys(one).filter((name) => name.startsWith("content-"))).toEqual([]);
  });

  it("take the query from the item, then its path, then the batch, and none from the outer request", async () => {
    const pipeline = [{ path: "/q?a=path&b=%2f&flag", query: { a: ["x y", "&"] } }, { path: "/q" }];
    const results = await run(pipeline, { query: { a: 1, b: 2, c: true } }, { path: `${BATCH}?outer=1` });
    expect(results.map((result) => echoOf(result).url)).toEqual([
      "/q?b=%2f&flag&a=x%20y&a=%26&c=true",
      "/q?a=1&b=2&c=true",
    ]);
  });

  it("run six reads at a time, and a write alone after all before it", async () => {
    const { waiting, release } = holdReplies();
    const reads = repeat(8, (index) => `/read${index}`);
    const pipeline = [
      ...reads.map((path, index) => ({ path, method: ["GET", "OPTIONS", "HEAD"][index % 3] })),
      { path: "/write0", method: "PUT" },
      { path: "/write1", method: "PURGE" },
      ...items("/after0", "/after1"),
    ];
    const pending = run(pipeline);
    const expectWaiting = async (urls) => {
      await expect.poll(waiting).toEqual(urls);
      // A whole round trip, in which an item that started too early would arrive.
      await call(BATCH);
      expect(waiting()).toEqual(urls);
    };
    await expectWaiting(reads.slice(0, 6));
    release("/read5");
    await expectWaiting([...reads.slice(0, 5), "/read6"]);
    release(...reads.slice(1, 5), "/read6");
    await expectWaiting(["/read0", "/read7"]);
    release("/read7");
    for (const urls of [["/read0"], ["/write0"], ["/write1"], ["/after0", "/after1"]]) {
      await expectWaiting(urls);
      release(...urls.toReversed());
    }
    expect((await pending).map(({ body }) => body)).toEqual(
      pipeline.map(({ path, method }) => (method === "HEAD" ? undefined : path)),
    );
  });

  it("time out alone, each from its own start, and are cancelled", async () => {
    origin.behave((request, response) => {
      if (request.url === "/stalls") response.writeHead(200).write("part");
      else if (request.url === "/quick") response.end();
    });
    const results = await run(
      [...items(...Array(5).fill("/hangs"), "/stalls", "/quick"), { path: "/quick", method: "POST" }],
      {
        timeout: 2000,
      },
    );
    expect(results.slice(0, 6)).toEqual(Array(6).fill({ status: 504, reason: "upstream timeout" }));
    expect(statusesOf(results.slice(6))).toEqual([200, 200]);
    await expect.poll(() => origin.requests.filter(({ aborted }) => aborted)).toHaveLength(6);
  });

  it("stop when the client leaves", async () => {
    origin.behave("hang");
    const leaving = new AbortController();
    const body = JSON.stringify({ pipeline: [{ path: "/first" }, { path: "/second", method: "POST" }] });
    const path = await route({ "public-api": { uri: BATCH } });
    const pending = gateway.raw(path, { method: "POST", body, signal: leaving.signal }).catch(() => {});
    await expect.poll(() => origin.requests).toHaveLength(1);
    leaving.abort();
    await pending;
    await expect.poll(() => gateway.logs.some((line) => line.includes(`"path":"${path}"`))).toBe(true);
    await expect.poll(() => origin.requests.map(({ url, aborted }) => [url, aborted])).toEqual([["/first", true]]);
  });
});

describe("a batch's results", () => {
  it("are decoded, with repeated headers as arrays and other bytes as base64", async () => {
    const replies = {
      "/gzip": [200, { "content-encoding": "gzip" }, gzipSync("zipped é")],
      "/br": [200, { "content-encoding": "br" }, brotliCompressSync("brotli")],
      "/repeats": [418, { "set-cookie": ["a=1", "b=2"], "x-twice": ["1", "2"], "x-once": "1, 2" }, ""],
      "/binary": [200, {}, Buffer.from([0xff, 0])],
      "/empty": [204, {}],
      "/corrupt": [200, { "content-encoding": "gzip" }, "plain"],
    };
    origin.behave((request, response) => {
      const [status, headers, body] = replies[request.url];
      response.writeHead(status, headers).end(body);
    });
    const { headers, body } = await post({ pipeline: items(...Object.keys(replies)) });
    const [gzip, br, repeats, binary, empty, corrupt] = body;
    expect(headers["content-type"]).toBe("application/json");
    expect([gzip.body, br.body, gzip.headers["content-encoding"], gzip.body_encoding]).toEqual([
      "zipped é",
      "brotli",
      undefined,
      undefined,
    ]);
    expect(repeats).toMatchObject({
      status: 418,
      body: "",
      headers: { "set-cookie": ["a=1", "b=2"], "x-twice": ["1", "2"], "x-once": "1, 2" },
    });
    expect(binary).toMatchObject({ body: "/wA=", body_encoding: "base64" });
    expect(Object.keys(empty)).toEqual(["status", "reason", "headers"]);
    expect(Object.keys(corrupt)).toEqual(["status", "reason", "headers", "read_body_err"]);
  });

  it("never pass a cut body off as whole", async () => {
    origin.behave((request, response) => response.writeHead(200).write("part", () => request.socket.end()));
    const [result] = await run(items("/cut"));
    expect([result.body, result.read_body_err]).toEqual([undefined, expect.stringContaining("cut short")]);
  });

  it("hold 1 MiB each, once decoded, and 10 MiB in all", async () => {
    const bodies = {
      "/full": Buffer.alloc(MiB, "x"),
      "/over": Buffer.alloc(MiB + 1),
      "/bomb": gzipSync(Buffer.alloc(20 * MiB)),
    };
    origin.behave(({ url }, response) =>
      response.writeHead(200, url === "/bomb" ? { "content-encoding": "gzip" } : {}).end(bodies[url]),
    );
    const results = await run([
      ...items("/over", "/bomb", ...Array(12).fill("/full")),
      { path: "/empty", method: "POST" },
    ]);
    expect(results.slice(0, 2).map((result) => [result.status, echoOf(result).error_msg])).toEqual(
      Array(2).fill([502, `the reply is larger than max_response_body_size (${MiB} bytes)`]),
    );
    expect(statusesOf(results.slice(2, -1)).sort()).toEqual([...Array(10).fill(200), 502, 502]);
    expect(results.at(-1).status).toBe(200);
  });
});

describe("the metadata", () => {
  it("caps the replies", async () => {
    await setLimits({ max_response_body_size: 5, max_response_body_size_total: 8 });
    origin.behave(({ url }, response) => response.end(url));
    const results = await run(["/12345", "/1234", "/123", "/12"].map((path) => ({ path, method: "POST" })));
    expect(statusesOf(results)).toEqual([502, 200, 502, 200]);
    expect(results[2].body).toContain("max_response_body_size_total");
  });

  it("caps the items, at 1,000 unless it says otherwise", async () => {
    const path = await route({ redirect: { uri: "/" } });
    expect(statusesOf(await run(items(...Array(1000).fill(path))))).toEqual(Array(1000).fill(302));
    expect((await run(items(...Array(1001).fill(path)))).error_msg).toContain("1001 exceeds the maximum of 1000");
    await setLimits({ max_pipeline_items: 2 });
    expect(await post({ pipeline: items("/a", "/b", "/c") })).toMatchObject({
      status: 400,
      body: { error_msg: "too many pipeline requests, 3 exceeds the maximum of 2" },
    });
  });

  it("caps the body, at 1 MiB unless it says otherwise, without waiting for its end", async () => {
    const declared = await gateway.raw(BATCH, { method: "POST", headers: { "content-length": MiB + 1 }, body: ["{"] });
    expect([declared.status, JSON.parse(declared.body).error_msg]).toEqual([
      413,
      `request size ${MiB + 1} is greater than the maximum size ${MiB} allowed`,
    ]);
    await setLimits({ max_body_size: 100 });
    const answered = Promise.withResolvers();
    async function* unfinished() {
      yield " ".repeat(101);
      await answered.promise;
    }
    expect((await gateway.raw(BATCH, { method: "POST", body: unfinished() })).status).toBe(413);
    answered.resolve();
  });
});
