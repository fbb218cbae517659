import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import { beforeAll, describe, expect, it, vi } from "vitest";
import { ADMIN_KEY, VIEWER_KEY } from "../../support/gateway.ts";
import { useOrigin } from "../../support/hooks.ts";
import { inTurn, repeat, TARGETS, useBench } from "../support.ts";

const { gateway, origin, route, call, reached, objection, upstream } = useBench({
  entry: "test/plugins/traffic/callers-worker.ts",
  isolates: 2,
  vars: { BODY_MEMORY_MB: "4" },
});
const other = useOrigin("echo", { name: "other" });
/** Each isolate listens on a port of its own, which would tell their requests apart. */
const SITE = { host: "shop.test" };
const PATIENTLY = { timeout: 15_000 };

const cached = (config = {}, plugins = {}) => route({ "proxy-cache": { cache_ttl: 300, ...config }, ...plugins });
const statusOf = ({ headers }) => headers["apisix-cache-status"];
const ask = async (path, headers = {}, init = {}) => statusOf(await call(path, { headers, ...init }));
const askEach = (path, ...headers) => inTurn(headers.length, (index) => ask(path, headers[index]));
const answer = (headers = {}, status = 200) =>
  origin.behave((_request, response) => response.writeHead(status, headers).end(`reply ${origin.requests.length}`));
const purge = (path, key, headers = {}) => call(path, { method: "PURGE", headers: { ...headers, "x-api-key": key } });
/** Waits for a reply to expire, without replacing it. */
const expiry = (path) =>
  vi.waitFor(async () => expect(await ask(path, { "cache-control": "only-if-cached" })).toBe("EXPIRED"), PATIENTLY);

/** Holds the node's replies until the result is called. */
function holdReplies(reply = (response) => response.end("shared")) {
  const gate = Promise.withResolvers();
  origin.behave((_request, response) => gate.promise.then(() => reply(response)));
  return gate.resolve;
}
const calls = (count) => vi.waitFor(() => expect(origin.requests).toHaveLength(count), PATIENTLY);

beforeAll(async () => {
  for (const name of ["alice", "bob"])
    await gateway.put(`consumers/${name}`, { username: name, plugins: { "key-auth": { key: `${name}-key` } } });
});

describe("storing", () => {
  it.each(TARGETS)("answers the second request without the %s, in any isolate", async (target) => {
    const path = await route({ "proxy-cache": { cache_ttl: 300 } }, target);
    await vi.waitFor(
      async () => expect((await gateway.isolates[1].fetch(path, { method: "PURGE" })).status).toBe(401),
      PATIENTLY,
    );
    const [first, second] = await inTurn(2, (index) => gateway.isolates[index].raw(path, { headers: SITE }));
    expect([statusOf(first), statusOf(second)]).toEqual(["MISS", "HIT"]);
    expect(second.body).toEqual(first.body);
    expect(second.headers.age).toMatch(/^\d+$/);
    expect(reached(target)).toHaveLength(1);
  });

  it.each([
    [{ "cache-control": "private, max-age=60" }, 200],
    [{ "cache-control": "No-Store" }, 200],
    [{ "cache-control": "no-cache" }, 200],
    [{ "cache-control": "max-age=60, s-maxage=0" }, 200],
    [{ "cache-control": "max-age=60", age: "60" }, 200],
    [{ "cache-control": "max-age=60", "x-accel-expires": "0" }, 200],
    [{ expires: "3000" }, 200],
    [{ "set-cookie": "session=1" }, 200],
    [{ vary: "*" }, 200],
    [{ "content-type": "text/event-stream" }, 200],
    [{}, 500],
  ])("does not store %j with status %i", async (headers, status) => {
    answer(headers, status);
    expect(await askEach(await cached(), {}, {})).toEqual(["MISS", "MISS"]);
  });

  it("takes the time from cache_ttl with the memory strategy, and replays no cookie", async () => {
    answer({ "cache-control": "max-age=0", "set-cookie": "session=1" }, 404);
    const path = await cached({ cache_strategy: "memory", cache_set_cookie: true, hide_cache_headers: true });
    const [first, second] = await inTurn(2, () => call(path));
    expect(first.headers["set-cookie"]).toBe("session=1");
    expect([second.status, second.body, statusOf(second)]).toEqual([404, "reply 1", "HIT"]);
    expect([second.headers["set-cookie"], second.headers["cache-control"]]).toEqual([undefined, undefined]);
  });

  it("obeys the client's Cache-Control only with cache_control", async () => {
    answer({ "cache-control": "max-age=600" });
    const asked = ["only-if-cached", "", "no-cache", "min-fresh=900", "max-age=300"].map((value) => ({
      "cache-control": value,
    }));
    const path = await cached({ cache_strategy: "memory", cache_control: true });
    expect((await call(path, { headers: asked[0] })).status).toBe(504);
    expect(await askEach(path, ...asked)).toEqual(["MISS", "MISS", "BYPASS", "STALE", "HIT"]);
    expect(await askEach(await cached(), ...asked)).toEqual(["MISS", "HIT", "HIT", "HIT", "HIT"]);
  });

  it.each([
    ["disk", "reply 3"],
    ["memory", "reply 2"],
  ])("follows cache_bypass and no_cache with the %s strategy", async (cache_strategy, last) => {
    answer();
    const path = await cached({ cache_strategy, cache_bypass: ["$http_bypass"], no_cache: ["$http_no_cache"] });
    const statuses = await askEach(path, { "no-cache": "1" }, {}, { bypass: "0" }, { bypass: "1" });
    expect(statuses).toEqual(["MISS", "MISS", "HIT", "BYPASS"]);
    expect((await call(path)).body).toBe(last);
  });

  it("answers HEAD from a GET, and never GET from a HEAD", async () => {
    const path = await cached();
    const methods = ["HEAD", "HEAD", "GET", "DELETE"];
    expect(await inTurn(4, (index) => ask(path, {}, { method: methods[index] }))).toEqual([
      "MISS",
      "HIT",
      "MISS",
      "BYPASS",
    ]);
    await call(`${path}/get`);
    expect(await ask(`${path}/get`, {}, { method: "HEAD" })).toBe("HIT");
  });

  it("answers a condition itself, and leaves a range to the node", async () => {
    answer({ etag: '"one"' });
    const path = await cached();
    await call(path);
    expect((await gateway.raw(path, { headers: { "if-none-match": 'W/"one"' } })).status).toBe(304);
    expect((await gateway.raw(path, { headers: { "if-none-match": '"two"' } })).status).toBe(200);
    expect(origin.requests).toHaveLength(1);
    expect(await ask(path, { range: "bytes=0-1" })).toBe("BYPASS");
  });

  it("keeps a variant for each value of Vary, and an encoded body for those who asked alike", async () => {
    answer({ vary: "Accept-Language" });
    const languages = ["en", "fr", "en", "fr"].map((value) => ({ "accept-language": value }));
    expect(await askEach(await cached(), ...languages)).toEqual(["MISS", "MISS", "HIT", "HIT"]);

    origin.behave(({ headers }, response) =>
      headers["accept-encoding"] === "gzip"
        ? response.setHeader("content-encoding", "gzip").end(gzipSync("text"))
        : response.end("text"),
    );
    const path = await cached();
    const replies = await inTurn(4, (index) =>
      call(path, { headers: { "accept-encoding": index % 2 ? "identity" : "gzip" } }),
    );
    expect(replies.map((reply) => `${statusOf(reply)} ${reply.headers["content-encoding"]} ${reply.body}`)).toEqual([
      "MISS gzip text",
      "MISS undefined text",
      "HIT gzip text",
      "HIT undefined text",
    ]);
  });

  it.each([
    ["that fits", 1_500_000, {}, "HIT"],
    ["past max_resp_body_size", 300_000, { max_resp_body_size: 100_000 }, "MISS"],
    ["past the memory budget", 6_000_000, {}, "MISS"],
  ])("delivers a body %s whole, with or without a length", async (_name, size, config, then) => {
    const bytes = randomBytes(size);
    for (const headers of [{ "content-length": size }, {}]) {
      origin.behave((_request, response) => response.writeHead(200, headers).end(bytes));
      const path = await cached(config);
      for (const status of ["MISS", then]) {
        const reply = await gateway.fetch(path);
        expect(Buffer.from(await reply.arrayBuffer()).equals(bytes)).toBe(true);
        expect(reply.headers.get("apisix-cache-status")).toBe(status);
        if (headers["content-length"]) expect(reply.headers.get("content-length")).toBe(String(size));
      }
    }
  });

  it("gives memory back after each reply, also when its client leaves", async () => {
    origin.behave((_request, response) => response.end(Buffer.alloc(3_000_000)));
    const path = await cached();
    await inTurn(3, async (index) => (await gateway.fetch(`${path}/left/${index}`)).body.cancel());
    for (const name of ["one", "two", "three"])
      await vi.waitFor(async () => expect(await ask(`${path}/${name}`)).toBe("HIT"), PATIENTLY);
  });

  it.each([
    ["max-age=60", "HIT"],
    ["private", "MISS"],
  ])("answers a condition on a miss, and is filled by it if %s allows", async (control, next) => {
    const rest = Promise.withResolvers();
    const headers = { etag: '"one"', "cache-control": control };
    origin.behave((request, response) => {
      if (request.headers["if-none-match"]) return response.writeHead(304, headers).end();
      response.writeHead(200, headers).write("first ");
      return rest.promise.then(() => response.end("last"));
    });
    const path = await cached();
    expect((await gateway.raw(path, { headers: { "if-none-match": '"one"' } })).status).toBe(304);
    rest.resolve();
    const reply = await gateway.raw(path);
    expect([statusOf(reply), String(reply.body)]).toEqual([next, "first last"]);
  });

  it("passes a body on as it comes, and stores none that breaks off", async () => {
    const path = await cached();
    const open = [];
    origin.behave((_request, response) => open.push(response) && response.write("half"));
    const reader = (await gateway.fetch(path)).body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe("half");
    open[0].destroy();
    await expect(reader.read()).rejects.toThrow();
    answer();
    expect((await call(path)).body).toBe("reply 2");
  });

  it("stores the node's reply, and lets other plugins change each copy", async () => {
    answer();
    const filters = [{ regex: "reply", replace: "a reply" }];
    const path = await cached({}, { "response-rewrite": { filters, headers: { add: ["X-To: $remote_addr"] } } });
    await call(path);
    const hit = await call(path, { headers: { "cf-connecting-ip": "192.0.2.7" } });
    expect([statusOf(hit), hit.body, hit.headers["x-to"]]).toEqual(["HIT", "a reply 1", "192.0.2.7"]);
  });
});

describe("keys", () => {
  it.each([
    [undefined, "/a%3Fb", "/a?b"],
    [undefined, "/a%2Fb", "/a/b"],
    [["$arg_a", "$arg_b"], "?a=1&b=23", "?a=12&b=3"],
    [["$arg_a"], "?a=1", "?a=1&a=2"],
    [["$arg_a"], "?a=", "?b="],
  ])("with cache_key %j tells %s from %s", async (cache_key, one, another) => {
    const path = await cached({ cache_key });
    expect([await ask(path + one), await ask(path + another), await ask(path + one)]).toEqual(["MISS", "MISS", "HIT"]);
  });

  it("shares what cache_key does not tell apart, but not between routes", async () => {
    await gateway.put("plugin_configs/cache", { plugins: { "proxy-cache": { cache_key: ["fixed"], cache_ttl: 300 } } });
    const [one, another] = await inTurn(2, () => route({}, "server", { plugin_config_id: "cache" }));
    expect([await ask(one), await ask(`${one}/more?x`), await ask(another)]).toEqual(["MISS", "HIT", "MISS"]);
  });

  it("tells POSTs apart by their bodies", async () => {
    const path = await cached({ cache_method: ["GET", "POST"] });
    const bodies = ["a", "b", "a"];
    expect(await inTurn(3, (index) => ask(path, {}, { method: "POST", body: bodies[index] }))).toEqual([
      "MISS",
      "MISS",
      "HIT",
    ]);
    expect(await ask(path)).toBe("MISS");
  });

  it("refuses a key that would not tell requests apart", async () => {
    expect(await objection({ "proxy-cache": { cache_key: ["$reqest_uri"] } })).toContain("no variable");
    expect(await objection({ "proxy-cache": { cache_key: ["$request_method"] } })).toContain(
      "$request_method unsupported",
    );
  });
});

describe("callers", () => {
  const apart = ["MISS", "MISS", "HIT", "HIT"];
  const twoCallers = (name, suffix = "") => ["alice", "bob", "alice", "bob"].map((who) => ({ [name]: who + suffix }));

  it.each(["authorization", "cookie", "x-auth-token", "cf-access-jwt-assertion", "x_anything"])(
    "are told apart by %s",
    async (name) => {
      expect(await askEach(await cached(), ...twoCallers(name), {})).toEqual([...apart, "MISS"]);
    },
  );

  it("are told apart as consumers, unless consumer_isolation is off", async () => {
    const auth = { "key-auth": { hide_credentials: true } };
    const callers = twoCallers("apikey", "-key");
    expect(await askEach(await cached({}, auth), ...callers)).toEqual(apart);
    expect(await askEach(await cached({ consumer_isolation: false }, auth), ...callers)).toEqual([
      "MISS",
      "HIT",
      "HIT",
      "HIT",
    ]);
  });

  it.each([true, false])(
    "are told apart by a late plugin (consumers: %s), which guards hits too",
    async (identifies) => {
      const path = await cached({}, { "late-guard": { identifies } });
      expect(await askEach(path, ...twoCallers("x-who"))).toEqual(apart);
      expect((await call(path)).status).toBe(401);
    },
  );

  it("pass the route's guards before a global rule's cache answers", async () => {
    const path = await route({ "ip-restriction": { whitelist: ["127.0.0.1"] } });
    await gateway.put("global_rules/cache", { plugins: { "proxy-cache": { cache_ttl: 300 } } });
    try {
      expect(await askEach(path, {}, {})).toEqual(["MISS", "HIT"]);
      expect((await call(path, { headers: { "cf-connecting-ip": "192.0.2.7" } })).status).toBe(403);
    } finally {
      await gateway.admin("DELETE", "global_rules/cache");
    }
  });

  it("are told apart by the path or upstream that a plugin chose for them", async () => {
    const callers = ["1", "2", "1", "2"].map((host) => ({ "cf-connecting-ip": `192.0.2.${host}` }));
    const match = [{ vars: [["remote_addr", "==", "192.0.2.2"]] }];
    const split = { rules: [{ match, weighted_upstreams: [{ upstream: { nodes: { [other.node]: 1 } } }] }] };
    expect(await askEach(await cached({}, { "traffic-split": split }), ...callers)).toEqual(apart);
    expect(await askEach(await cached({}, { "proxy-rewrite": { uri: "/of/$remote_addr" } }), ...callers)).toEqual(
      apart,
    );
  });

  it("are told apart by a header that bypasses the cache", async () => {
    answer();
    const path = await cached({ cache_bypass: ["$http_x_user_id"] });
    expect(await askEach(path, { "x-user-id": "1" }, {})).toEqual(["BYPASS", "MISS"]);
  });

  it("share a reply when they differ only in headers that name nobody", async () => {
    const path = await cached({ ignore_headers: ["X-Build"] }, { "request-id": {} });
    const second = { "user-agent": "other", "x-build": "2", "cf-connecting-ip": "192.0.2.7" };
    expect(await askEach(path, { "x-build": "1" }, second)).toEqual(["MISS", "HIT"]);
  });
});

describe("simultaneous misses", () => {
  it.each([{}, { "if-none-match": '"old"', "cache-control": "max-age=0" }])(
    "make one call with %j",
    async (headers) => {
      const path = await cached();
      const release = holdReplies();
      const replies = repeat(20, () => call(path, { headers }));
      await calls(1);
      await call("/nowhere");
      release();
      const all = await Promise.all(replies);
      expect(all.map(({ body }) => body)).toEqual(repeat(20, () => "shared"));
      expect(all.filter((reply) => statusOf(reply) === "MISS")).toHaveLength(1);
      expect(origin.requests).toHaveLength(1);
    },
  );

  it("each get their own reply when it is private", async () => {
    const path = await cached();
    let count = 0;
    const release = holdReplies((response) => response.setHeader("cache-control", "private").end(String(count++)));
    const replies = repeat(5, () => call(path));
    await calls(1);
    release();
    expect(new Set((await Promise.all(replies)).map(({ body }) => body)).size).toBe(5);
  });

  it("make one more call when the first client leaves", async () => {
    const path = await cached();
    const release = holdReplies();
    const first = new AbortController();
    const left = gateway.raw(path, { signal: first.signal, headers: SITE }).catch(() => {});
    await calls(1);
    const replies = repeat(5, () => gateway.raw(path, { headers: SITE }));
    first.abort();
    await Promise.all([left, calls(2)]);
    release();
    expect((await Promise.all(replies)).map(({ body }) => String(body))).toEqual(repeat(5, () => "shared"));
    expect(origin.requests).toHaveLength(2);
  });

  it("are not held up by a first client that does not read", async () => {
    const path = await cached();
    origin.behave((_request, response) => response.end(Buffer.alloc(3_000_000)));
    const unread = await gateway.fetch(path);
    expect(await ask(path)).toBe("HIT");
    await unread.body.cancel();
  });
});

describe("dropping", () => {
  it("takes PURGE only with the admin key, and drops every caller's copy", async () => {
    const path = await cached();
    await askEach(path, { cookie: "a" }, {});
    expect([(await purge(path, "guess")).status, (await purge(path, VIEWER_KEY)).status]).toEqual([401, 403]);
    expect(await ask(path)).toBe("HIT");
    expect([(await purge(path, ADMIN_KEY)).status, (await purge(path, ADMIN_KEY)).status]).toEqual([200, 404]);
    expect(await askEach(path, {}, { cookie: "a" }, {})).toEqual(["MISS", "MISS", "HIT"]);
    expect(origin.requests.map(({ method }) => method)).not.toContain("PURGE");
  });

  it("does not store a reply that was on its way during a PURGE", async () => {
    const path = await cached();
    const release = holdReplies();
    const early = call(path);
    await calls(1);
    await purge(path, ADMIN_KEY);
    release();
    await early;
    expect(await askEach(path, {}, {})).toEqual(["MISS", "HIT"]);
  });

  it("empties a route's cache in every isolate when cache_version changes", async () => {
    answer();
    const path = await cached({ cache_version: 1 });
    const bodyAt = async (index) => String((await gateway.isolates[index].raw(path, { headers: SITE })).body);
    await bodyAt(0);
    await vi.waitFor(async () => expect(await bodyAt(1)).toBe("reply 1"), PATIENTLY);
    const plugins = { "proxy-cache": { cache_ttl: 300, cache_version: 2 } };
    await gateway.put(`routes${path}`, { uri: path, plugins, upstream: upstream() });
    await vi.waitFor(async () => expect(await bodyAt(1)).toBe("reply 2"), PATIENTLY);
  });
});

describe("stale_if_error", () => {
  const expiring = async (stale_if_error, headers = {}) => {
    answer(headers);
    const path = await cached({ cache_ttl: 1, cache_control: true, stale_if_error });
    await call(path);
    return path;
  };

  it("serves an expired reply only while the nodes fail, and only where that is allowed", async () => {
    const paths = [await expiring(600), await expiring(0), await expiring(600, { "cache-control": "must-revalidate" })];
    for (const path of paths) await expiry(path);
    for (const [failure, status] of [
      [503, 503],
      ["reset", 502],
    ]) {
      origin.behave(failure);
      const [stale, ...refused] = await inTurn(3, (index) => call(paths[index]));
      expect([stale.status, stale.body, statusOf(stale)]).toEqual([200, "reply 1", "STALE"]);
      expect(refused.map((reply) => reply.status)).toEqual([status, status]);
    }
    expect((await call(paths[0], { headers: { cookie: "another" } })).status).toBe(502);
    answer();
    expect(await ask(paths[0])).toBe("EXPIRED");
  });

  it("ends when its seconds have passed", async () => {
    const path = await expiring(1);
    origin.behave(503);
    await vi.waitFor(async () => expect((await call(path)).status).toBe(503), PATIENTLY);
  });
});
