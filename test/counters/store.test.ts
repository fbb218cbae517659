import { globSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { afterAll, beforeEach, describe, expect, it } from "vitest";
import fixture from "../fixtures/rate-limiter-1.json" with { type: "json" };
import { inTurn, logged } from "../plugins/support.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { OBJECT_HOST } from "../support/gateway.ts";
import { useOrigin, useServer } from "../support/hooks.ts";

const storage = mkdtempSync(join(tmpdir(), "pulsegate-limiter-"));
afterAll(() => rmSync(storage, { recursive: true, force: true }));
const gateway = useServer(() => startFaultyGateway({ persistTo: storage }));
const origin = useOrigin();
let routes = 0;

beforeEach(() => {
  origin.behave();
  gateway.inject();
  gateway.calls.length = 0;
});

async function route(plugins, id = `r${++routes}`) {
  await gateway.put(`routes/${id}`, { uri: `/${id}`, plugins, upstream: { nodes: { [origin.node]: 1 } } });
  return `/${id}`;
}

const LIMITS = {
  "limit-count": (count, more = {}) => ({ "limit-count": { count, time_window: 3600, key: "arg_k", ...more } }),
  "limit-req": (count, more = {}) => ({
    "limit-req": { rate: 0.001, burst: count - 1, nodelay: true, key: "arg_k", ...more },
  }),
};
const isCharge = ({ type }) => type === "RATE_LIMITER.charge";
const charges = () => gateway.calls.filter(isCharge);
const breakCharges = (fault) => gateway.inject((call) => (isCharge(call) ? fault(call) : undefined));
const statuses = (count, path) => inTurn(count, async () => (await gateway.raw(path)).status);
const sql = (name, query) => gateway.objectSql("RateLimiter", name, query);

/** Read from the file, since an object that refuses its storage answers nothing. */
async function storedIn(name) {
  const id = (await gateway.mf.getDurableObjectNamespace("RATE_LIMITER", OBJECT_HOST)).idFromName(name);
  const database = new DatabaseSync(globSync(`${storage}/**/${id}.sqlite`)[0], { readOnly: true });
  const rows = database.prepare("SELECT version, level FROM format, counters").all();
  database.close();
  return rows;
}

describe.each(Object.entries(LIMITS))("%s", (name, limit) => {
  it("refuses a spent quota from memory", async () => {
    const path = await route(limit(2));
    expect(await statuses(3, path)).toEqual([200, 200, 503]);
    gateway.calls.length = 0;
    const { status, headers } = await gateway.raw(path);
    expect([status, Number(headers["retry-after"]) > 900, charges()]).toEqual([503, true, []]);
  });

  it("counts a request once when the reply is lost and the object restarts", async () => {
    const path = await route(limit(3));
    breakCharges(async (call) => {
      if (charges().length % 2 === 1) return { loseReply: true };
      await gateway.callObject("RATE_LIMITER", call.name, "crash");
      return undefined;
    });
    expect(await statuses(3, path)).toEqual([200, 200, 200]);
    expect(charges()).toHaveLength(6);
    gateway.inject();
    expect(await statuses(1, path)).toEqual([503]);
  });

  it.each([
    ["throws", { error: "internal error" }, 1],
    ["is overloaded", { error: "overloaded", retryable: true, overloaded: true }, 1],
    ["keeps failing in a way worth repeating", { error: "reset", retryable: true }, 4],
    ["hangs", { hang: true }, 1],
  ])("lets allow_degradation decide when the store %s", async (_how, fault, attempts) => {
    const [strict, lenient] = [await route(limit(1)), await route(limit(1, { allow_degradation: true }))];
    breakCharges(() => fault);
    const [refused, passed] = await Promise.all([gateway.raw(strict), gateway.raw(lenient)]);
    expect([refused.status, JSON.parse(refused.body)]).toEqual([
      500,
      { error_msg: `failed to ${name.replace("-", " ")}` },
    ]);
    expect([passed.status, charges().length]).toEqual([200, 2 * attempts]);
    await expect
      .poll(() => logged(gateway, "limiter_failed"))
      .toContainEqual(expect.objectContaining({ route: lenient.slice(1), passed: true }));
    gateway.inject();
    expect(await statuses(2, strict)).toEqual([200, 503]);
  });
});

describe("limit-conn", () => {
  const limit = (more) => ({ "limit-conn": { conn: 1, burst: 0, default_conn_delay: 1, ...more } });
  const breakTaking = (fault) => gateway.inject(({ type }) => (type === "RATE_LIMITER.occupy" ? fault() : undefined));

  it("takes one slot when a reply is lost", async () => {
    const path = await route(limit());
    let calls = 0;
    breakTaking(() => (calls++ === 0 ? { loseReply: true } : undefined));
    expect([await statuses(2, path), calls]).toEqual([[200, 200], 3]);
  });

  it("lets allow_degradation decide when the store fails", async () => {
    const [strict, lenient] = [await route(limit()), await route(limit({ allow_degradation: true }))];
    breakTaking(() => ({ error: "internal error" }));
    expect([await statuses(1, strict), await statuses(1, lenient)]).toEqual([[500], [200]]);
  });
});

describe("a batch item that times out while the store is slow", () => {
  it.each(["127.0.0.1", "localhost"])("is not sent to %s afterwards", async (host) => {
    const path = `/late-${host}`;
    const upstream = { nodes: { [`${host}:${origin.port}`]: 1 } };
    await gateway.put(`routes${path}`, { uri: path, plugins: LIMITS["limit-count"](5), upstream });
    const batch = await route({ "public-api": { uri: "/apisix/batch-requests" } });
    // The second item keeps the batch open until the store has answered the first.
    const lateLine = () => logged(gateway, "request").find((line) => line.path === path);
    const second = Promise.withResolvers();
    origin.behave((_request, response) => second.resolve(response));
    breakCharges(() => second.promise.then(() => undefined));
    const pipeline = [{ path, method: "POST", body: "late" }, { path: await route({}) }];
    const pending = gateway.raw(batch, { method: "POST", body: JSON.stringify({ pipeline, timeout: 1500 }) });
    const response = await second.promise;
    await expect.poll(lateLine).toMatchObject({ status: 499 });
    response.end();
    expect(JSON.parse((await pending).body)[0].status).toBe(504);
    expect(origin.requests.map(({ url }) => url)).not.toContain(path);
  });
});

describe("the RateLimiter objects", () => {
  it("share out a limit's keys, and see only digests of them", async () => {
    const path = await route(LIMITS["limit-count"](5));
    await inTurn(20, (index) => gateway.raw(`${path}?k=private-${index}`));
    expect(new Set(charges().map(({ name }) => name)).size).toBeGreaterThan(10);
    expect(JSON.stringify(charges())).not.toContain("private");
  });

  it("delete expired counters, then themselves, though an alarm was lost and another comes twice", async () => {
    const rules = [{ count: 5, time_window: "$arg_seconds", key: "$arg_k" }];
    const [brief, lasting] = [await route({ "limit-count": { rules } }), await route(LIMITS["limit-count"](5))];
    gateway.inject(({ type }) => (type === "RATE_LIMITER.alarm" ? { twice: true } : undefined));
    await gateway.raw(`${brief}?k=a&seconds=1`);
    await gateway.raw(lasting);
    const [emptied, kept] = charges().map(({ name }) => name);
    const onObject = (name, method, ...args) => gateway.callObject("RATE_LIMITER", name, method, ...args);
    await onObject(emptied, "dropAlarm");
    await gateway.raw(`${brief}?k=a&seconds=1`);
    await onObject(kept, "charge", { key: "brief", ticket: "t", limit: { kind: "fixed", count: 1, window: 1000 } });

    await expect.poll(() => sql(emptied, "SELECT name FROM sqlite_master WHERE name = 'counters'")).toEqual([]);
    expect(await onObject(emptied, "readAlarm")).toBeNull();
    await expect
      .poll(() => sql(kept, "SELECT key FROM counters"))
      .toEqual([{ key: expect.not.stringMatching("brief") }]);
    await expect.poll(() => onObject(kept, "readAlarm")).toBeGreaterThan(Date.now() + 3_000_000);
    expect((await gateway.raw(`${brief}?k=a&seconds=1`)).headers["x-1-ratelimit-remaining"]).toBe("4");
  });

  it.each(fixture)(
    "go on from format 1's stored counters of route $route",
    async ({ route: id, plugins, object, statements }) => {
      const path = await route(plugins, id);
      for (const statement of ["DROP TABLE format", "DROP TABLE counters", ...statements]) await sql(object, statement);
      await gateway.callObject("RATE_LIMITER", object, "crash");
      // Each allows three requests, and the stored counter holds two.
      expect(await statuses(2, `${path}?k=alice`)).toEqual([200, 503]);
    },
  );

  it("refuse a newer format, and leave it as it is", async () => {
    const path = await route(LIMITS["limit-count"](5));
    await gateway.raw(path);
    const [{ name }] = charges();
    await sql(name, "UPDATE format SET version = 2");
    await gateway.callObject("RATE_LIMITER", name, "crash");
    expect(await statuses(1, path)).toEqual([500]);
    await expect.poll(() => logged(gateway, "limiter_failed").at(-1).cause).toContain("has format 2");
    expect(await storedIn(name)).toEqual([{ version: 2, level: 1 }]);
  });

  it("keep their counts through a restart of the whole runtime", async () => {
    const paths = await Promise.all(Object.values(LIMITS).map((limit) => route(limit(3))));
    for (const path of paths) await statuses(2, path);
    await gateway.restart();
    for (const path of paths) {
      await gateway.put("services/catching-up", {});
      expect(await statuses(2, path)).toEqual([200, 503]);
    }
  });
});
