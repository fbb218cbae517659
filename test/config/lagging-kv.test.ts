import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, describe, expect, test } from "vitest";
import { published, statusAt, times, upstreamOf } from "../admin/helpers.ts";
import { startFaultyGateway } from "../support/faults.ts";
import { useOrigin, useServer } from "../support/hooks.ts";

const origin = useOrigin();
const gateway = useServer(() => startFaultyGateway({ isolates: 9 }));
afterEach(() => gateway.inject());

let used = 0;
const coldIsolate = () => gateway.isolates[++used];
const write = (id, query = "") => gateway.put(`routes/${id}${query}`, { uri: `/${id}`, upstream: upstreamOf(origin) });
const storeCallsFrom = (from) => gateway.calls.slice(from).filter(({ type }) => /^CONFIG_STORE\.(?!alarm)/.test(type));

describe("a cold isolate", () => {
  test("takes its snapshot from KV, and asks the store only what has changed", async () => {
    await write("a");
    await published(gateway);
    const from = gateway.calls.length;
    expect(await statusAt(coldIsolate(), "/a")).toBe(200);
    await expect.poll(() => storeCallsFrom(from)).not.toEqual([]);
    for (const call of storeCallsFrom(from))
      expect(call).toMatchObject({ type: "CONFIG_STORE.pulse", args: [{ held: [{ revision: 1 }] }] });
  });

  test.each([{ error: "KV GET failed: 500" }, { hang: true }, { entry: { value: '{"format":1,"rev' } }])(
    "asks the store, once for many requests, when KV gives %j",
    async (fault) => {
      const isolate = coldIsolate();
      const from = gateway.calls.length;
      gateway.inject(({ type }) => (type === "kv.get" ? fault : undefined));
      expect(await Promise.all(times(20, () => statusAt(isolate, "/a")))).toEqual(times(20, () => 200));
      expect(storeCallsFrom(from).length).toBeLessThan(10);
    },
  );

  test("still takes a slow answer from KV when the store hangs", async () => {
    gateway.inject(({ type }) => (type === "kv.get" ? { delay: 1500 } : { hang: true }));
    expect(await statusAt(coldIsolate(), "/a")).toBe(200);
  });
});

describe("while KV lags, a ttl", () => {
  const TTL = 4;

  /** Gives an isolate a copy in which the routes are about to end, and keeps KV at that copy. */
  async function aboutToEnd(...ids) {
    for (const id of ids) await write(id, `?ttl=${TTL}`);
    const ended = sleep(TTL * 1000 + 50);
    const entry = await published(gateway);
    const lag = ({ type }) => (type === "kv.get" ? { entry } : undefined);
    gateway.inject(lag);
    const isolate = coldIsolate();
    await statusAt(isolate, "/a");
    return { isolate, ended, lag };
  }

  test("that was renewed or lifted does not end on another isolate, warm or cold, and any other does", async () => {
    const { isolate, ended } = await aboutToEnd("renewed", "lifted", "ending");
    await write("renewed", "?ttl=600");
    await write("lifted");
    await ended;
    for (const other of [isolate, coldIsolate()]) {
      const statuses = await Promise.all(["/renewed", "/lifted", "/ending"].map((path) => statusAt(other, path)));
      expect(statuses).toEqual([200, 200, 404]);
    }
  });

  test("ends on time when the store is down too", async () => {
    const { isolate, ended, lag } = await aboutToEnd("ending");
    gateway.inject((call) => lag(call) ?? { hang: true });
    await ended;
    expect([await statusAt(isolate, "/ending"), await statusAt(isolate, "/a")]).toEqual([404, 200]);
  });
});
