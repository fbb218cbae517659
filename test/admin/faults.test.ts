import { afterEach, describe, expect, test } from "vitest";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";
import { expectRefusal, published, revisionOf, statusAt, storeSql, times, upstreamOf } from "./helpers.ts";

const origin = useOrigin();
const gateway = useServer(() => startFaultyGateway({ isolates: 7 }));
afterEach(() => gateway.inject());

let used = 0;
/** An isolate that has taken no request yet. */
const coldIsolate = () => gateway.isolates[++used];
const route = (id) => ({ uri: `/${id}`, upstream: upstreamOf(origin) });
const write = (id) => gateway.put(`routes/${id}`, route(id));
const on = (type, fault) => gateway.inject((call) => (call.type === type ? fault : undefined));
const store = (method) => gateway.callObject("CONFIG_STORE", "config", method);
/** Reads KV alone, since any call to the store would set its alarm again. */
const expectInKv = (id) =>
  expect.poll(async () => (await (await gateway.kv()).get("snapshot")) ?? "").toContain(`"/${id}"`);

/** Calls of one type from now on. */
function watch(type) {
  const from = gateway.calls.length;
  return () => gateway.calls.slice(from).filter((call) => call.type === type);
}

/** Applies `fault` to the next `count` calls of one type. */
function onNext(count, type, fault) {
  let left = count;
  gateway.inject((call) => (call.type === type && left-- > 0 ? fault : undefined));
}

/** Leaves isolates with KV alone, which then serves what `serve` gives. */
function withoutPulse(serve = () => undefined) {
  gateway.inject(({ type }) => {
    if (type === "kv.get") return serve();
    return type === "CONFIG_STORE.pulse" ? { error: "overloaded", overloaded: true } : undefined;
  });
}

describe("an isolate", () => {
  test("with no copy answers 503 while KV and the store fail, from one read for many requests, and then recovers", async () => {
    await write("a");
    await published(gateway);
    const isolate = coldIsolate();
    const reads = watch("kv.get");
    gateway.inject(() => ({ error: "failed: 500", delay: 300 }));
    expect(await Promise.all(times(20, () => statusAt(isolate, "/a")))).toEqual(times(20, () => 503));
    expect(reads().length).toBeLessThan(10);
    gateway.inject();
    expect(await statusAt(isolate, "/a")).toBe(200);
  });

  test("with no copy asks the store when KV serves a miss, and answers 503 if that fails too", async () => {
    await write("a");
    const isolate = coldIsolate();
    gateway.inject(({ type }) => (type === "kv.get" ? { entry: null } : { error: "overloaded", overloaded: true }));
    expect(await statusAt(isolate, "/a")).toBe(503);
    on("kv.get", { entry: null });
    expect(await statusAt(isolate, "/a")).toBe(200);
  });

  test("keeps its copy whatever KV then serves, and never waits for it", async () => {
    await write("a");
    const old = await published(gateway);
    await write("b");
    await published(gateway);
    const faults = [
      { entry: old },
      { entry: { value: old.value } },
      { entry: { value: '{"format":1,"rev' } },
      { hang: true },
    ];
    const isolates = faults.map(coldIsolate);
    const statuses = () => Promise.all(isolates.map((isolate) => statusAt(isolate, "/b")));
    await statuses();
    const rounds = [...faults, { entry: null }, { error: "KV GET failed: 429" }, ...faults];
    withoutPulse(() => rounds.shift());
    const seen = new Set();
    const observe = async () => {
      for (const status of await statuses()) seen.add(status);
      return rounds.length;
    };
    await expect.poll(observe, { interval: 200 }).toBeLessThanOrEqual(2);
    await observe();
    expect([...seen]).toEqual([200]);
  });

  test("that took a write serves it while KV lags, and others that have no pulse follow when it catches up", async () => {
    const other = gateway.isolates[1];
    const entry = await published(gateway);
    withoutPulse(() => ({ entry }));
    await write("lagging");
    await published(gateway);
    expect([await statusAt(gateway, "/lagging"), await statusAt(other, "/lagging")]).toEqual([200, 404]);
    withoutPulse();
    await expect.poll(() => statusAt(other, "/lagging")).toBe(200);
  });
});

describe("a call to the store", () => {
  const post = (id) => gateway.admin("POST", "routes", route(id));
  const countOf = async (id) => (await gateway.admin("GET", `routes?uri=^/${id}$`)).body.total;

  test("is repeated after a retryable error, and not when the store is overloaded", async () => {
    onNext(2, "CONFIG_STORE.commit", { error: "reset", retryable: true });
    expect((await post("retried")).status).toBe(201);
    const commits = watch("CONFIG_STORE.commit");
    on("CONFIG_STORE.commit", { error: "overloaded", retryable: true, overloaded: true });
    await expectRefusal(post("shed"), 503, expect.stringContaining("store is unavailable"));
    expect([commits().length, await countOf("retried"), await countOf("shed")]).toEqual([1, 1, 0]);
  });

  test("whose reply is lost takes effect once, and answers as the first would have", async () => {
    const before = await revisionOf(gateway);
    const headers = { "if-match": `"${before + 4}"` };
    for (const [status, ...call] of [
      [201, "POST", "routes", route("posted")],
      [201, "PUT", "routes/lost", route("lost")],
      [200, "PATCH", "routes/lost", { desc: "patched" }],
      [200, "DELETE", "routes/lost"],
      [200, "POST", `revisions/${before + 3}/restore`, undefined, { headers }],
    ]) {
      onNext(1, "CONFIG_STORE.commit", { loseReply: true });
      expect((await gateway.admin(...call)).status).toBe(status);
    }
    expect([await revisionOf(gateway), await countOf("posted"), await statusAt(gateway, "/lost")]).toEqual([
      before + 5,
      1,
      200,
    ]);
  });

  test("takes effect once even when more revisions than are kept come before its retry", async () => {
    let attempts = 0;
    gateway.inject(async ({ type, args }) => {
      if (type !== "CONFIG_STORE.commit" || args[0].write.type !== "create") return undefined;
      if (++attempts === 1) return { loseReply: true };
      await Promise.all(times(205, () => write("busy")));
      return undefined;
    });
    expect([(await post("overtaken")).status, await countOf("overtaken")]).toEqual([201, 1]);
  });

  test("for the revision alone, which the console polls, reads none of the history", async () => {
    const revision = await revisionOf(gateway);
    await storeSql(gateway, "ALTER TABLE revisions RENAME TO hidden");
    const { headers } = await gateway.admin("HEAD", "revisions");
    await storeSql(gateway, "ALTER TABLE hidden RENAME TO revisions");
    expect(headers.get("etag")).toBe(`"${revision}"`);
  });

  test("that hangs ends in a 503 that admits the doubt, while traffic flows", async () => {
    await write("a");
    on("CONFIG_STORE.commit", { hang: true });
    const pending = post("hung");
    expect(await statusAt(gateway, "/a")).toBe(200);
    await expectRefusal(pending, 503, expect.stringContaining("the write may have been stored"));
  });
});

describe("publishing", () => {
  test("keeps to one write a second, with alarms that ring twice, and then lets the alarm go", async () => {
    const puts = watch("kv.put");
    on("CONFIG_STORE.alarm", { twice: true });
    for (let n = 0; puts().length < 3; n++) await write(`burst${n % 5}`);
    await published(gateway);
    const gaps = puts()
      .slice(1)
      .map(({ time }, index) => time - puts()[index].time);
    expect(Math.min(...gaps)).toBeGreaterThanOrEqual(1000);
    // If a write to KV in an earlier test timed out or was cut, the store rightly owes one more, a minute later.
    await expect.poll(() => store("readAlarm"), { timeout: 90_000 }).toBeNull();
  }, 120_000);

  test("does not wait for an alarm", async () => {
    on("CONFIG_STORE.alarm", { lose: true });
    await write("first");
    await write("coalesced");
    await expectInKv("coalesced");
  });

  test("is finished by a late alarm after a restart, and by any call when that is lost too", async () => {
    const interrupt = async (id, alarm) => {
      const puts = watch("kv.put");
      gateway.inject(({ type }) => ({ "kv.put": { hang: true }, "CONFIG_STORE.alarm": alarm })[type]);
      await write(id);
      await expect.poll(() => puts().length).toBe(1);
      await store("crash");
      on("CONFIG_STORE.alarm", alarm);
    };
    await interrupt("late", { delay: 1000 });
    await expectInKv("late");
    await interrupt("lost-alarm", { lose: true });
    await store("dropAlarm");
    gateway.inject();
    await gateway.admin("GET", "routes/a");
    await expectInKv("lost-alarm");
  });

  test("outlasts a KV that refuses writes, and says so meanwhile", async () => {
    on("kv.put", { error: "KV PUT failed: 429 Too Many Requests" });
    await expect
      .poll(async () => String((await write("refused")).warnings), { interval: 250 })
      .toContain("KV keeps failing");
    gateway.inject();
    await expectInKv("refused");
    await expect.poll(async () => String((await write("refused")).warnings)).not.toContain("KV keeps failing");
  });

  test("is repeated later, in case a write that was given up on lands over a newer one", async () => {
    const abandoned = watch("kv.put");
    onNext(1, "kv.put", { error: "timed out" });
    await write("older");
    await expect.poll(() => abandoned().length).toBeGreaterThan(0);
    await write("newer");
    await expectInKv("newer");
    const { value, metadata } = abandoned()[0].entry;
    await (await gateway.kv()).put("snapshot", value, { metadata });
    await expect.poll(() => store("readAlarm")).toBeGreaterThan(Date.now() + 10_000);
    // Brings that time forward.
    await storeSql(gateway, "UPDATE state SET value = 1 WHERE name = 'republish_at' AND value > 0");
    await gateway.admin("GET", "routes/a");
    await expectInKv("newer");
  });

  test("writes nothing over a snapshot whose format it cannot read", async () => {
    await published(gateway);
    await store("crash");
    const puts = watch("kv.put");
    on("kv.get", { error: "KV GET failed: unreadable" });
    await write("blind");
    await expect.poll(() => gateway.logs.join("\n")).toMatch(/config_publish_failed.*unreadable/);
    expect(puts()).toEqual([]);
    gateway.inject();
    await expectInKv("blind");
  });
});
