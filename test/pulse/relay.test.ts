import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { ConfigCache } from "../../src/config/config-cache.ts";
import { StoreDesk } from "../../src/pulse/cargo/store-desk.ts";
import { regionOf } from "../../src/pulse/client.ts";
import { Relay } from "../../src/pulse/relay/relay.ts";
import { sleep } from "../../src/support/waiting.ts";
import { times } from "../admin/helpers.ts";
import { draftOf, memoryLedger } from "../config/ledger.ts";

beforeEach(() => {
  vi.useFakeTimers();
  vi.spyOn(console, "error").mockImplementation(() => {});
});
afterEach(() => vi.useRealTimers());

/** A relay before a real store, and health objects that answer after `latency`. */
function relayOver(routes: number, latency = 20) {
  const store = memoryLedger();
  store.commit({ type: "replace", drafts: times(routes, (n) => draftOf(`routes/${n}`)) });
  const calls = { store: 0, health: 0, open: 0, mostOpen: 0 };
  const verdicts = new Map();
  const connect = async (wait: number) => {
    calls.mostOpen = Math.max(calls.mostOpen, ++calls.open);
    await sleep(wait);
    calls.open--;
  };
  const desk = new StoreDesk({});
  const pulse = async (request) => {
    calls.store++;
    await connect(20);
    return desk.answer(request, store.ledger, Date.now());
  };
  const sync = async (name: string) => {
    calls.health++;
    await connect(latency);
    return { revision: 1, nodes: verdicts.get(name) ?? [], comeBackIn: 1000 };
  };
  const env = {
    CONFIG_STORE: { getByName: () => ({ pulse }) },
    UPSTREAM_HEALTH: { getByName: (name) => ({ sync: () => sync(name) }) },
  };
  const relay = new Relay(env, Date.now);

  async function beat(cache, upstreams = 0, cursor?, more = []) {
    const body = { held: cache.hasCopy ? cache.version : undefined, maxAge: 250 };
    const parcels = [
      { kind: "config", name: "", body, urgency: "whenever", isAwaited: true },
      ...times(upstreams, (n) => ({ kind: "health", name: `u${n}`, body: {}, urgency: "in-turn" })),
      ...more,
    ];
    const reply = relay.pulse({ region: "enam", relays: 1, isBeat: true, parcels, cursor }, { waitUntil() {} });
    await vi.advanceTimersByTimeAsync(1100);
    for (const update of (await reply).answers[0]?.updates ?? []) cache.adopt(update);
    return reply;
  }
  return { ...store, calls, verdicts, beat };
}

const newCache = () => new ConfigCache(Date.now);

test("a write is as small at 10,000 routes as at 10", async () => {
  const sizes = [];
  for (const routes of [10, 10_000]) {
    const [{ put, beat }, cache] = [relayOver(routes), newCache()];
    await beat(cache);
    put("routes/7", { desc: "edited" });
    const { answers } = await beat(cache);
    expect(cache.revision).toBe(2);
    sizes.push(JSON.stringify(answers).length);
  }
  expect(Math.abs(sizes[1] - sizes[0])).toBeLessThan(10);
});

test("an isolate that holds a revision which the store has lost gets the whole configuration", async () => {
  const [{ put, beat, ledger }, sound, misled] = [relayOver(1), newCache(), newCache()];
  for (const cache of [sound, misled]) await beat(cache);
  put("routes/1");
  await beat(sound);
  const lost = { kind: "routes", id: "lost", value: {}, createdIndex: 2, modifiedIndex: 2 };
  misled.adopt({ ...sound.version, mark: "lost", since: 1, written: [lost], removed: [] });
  for (const cache of [misled, sound]) {
    await beat(cache);
    expect(cache.version.identity).toBe(ledger.header.identity);
    expect([...(await cache.load({})).all("routes").keys()]).toEqual(["0", "1"]);
  }
});

test("only a verdict that has changed comes down, to isolates that did not name it too", async () => {
  const [{ beat, verdicts }, cache] = [relayOver(1), newCache()];
  await beat(cache, 20);
  const { changes } = await beat(cache, 20);
  expect(changes.notices).toHaveLength(20);
  verdicts.set("u3", [{ id: "a", status: "unhealthy" }]);
  await beat(cache, 20);
  expect((await beat(cache, 0, changes)).changes.notices.map(([key]) => key)).toEqual(["health u3"]);
});

test("a verdict that a relay has stopped renewing is withdrawn", async () => {
  const [{ beat }, cache] = [relayOver(1), newCache()];
  await beat(cache, 1);
  const { changes } = await beat(cache);
  await vi.advanceTimersByTimeAsync(5000);
  expect((await beat(cache, 0, changes)).changes.notices).toEqual([["health u0", undefined]]);
});

test.for([
  [20, 200],
  [60_000, 4],
])(
  "when health objects take %i ms, one invocation makes %i calls of 1,000, six at once at most",
  async ([latency, made]) => {
    const { beat, calls } = relayOver(1, latency);
    await beat(newCache(), 1000);
    await vi.advanceTimersByTimeAsync(30_000);
    expect(calls.health).toBe(made);
    expect(calls.mostOpen).toBeLessThanOrEqual(6);
  },
);

test("cargo from a later release is passed over", async () => {
  const cache = newCache();
  await relayOver(1).beat(cache, 0, undefined, [
    { kind: "later", name: "", body: {}, urgency: "in-turn", isAwaited: true },
  ]);
  expect(cache.revision).toBe(1);
});

test.for([
  [{ continent: "NA", longitude: "-122.3" }, "wnam"],
  [{ continent: "NA", longitude: "-77.5" }, "enam"],
  [{ continent: "AF" }, "weur"],
  [{ continent: "OC" }, "apac"],
  [undefined, "enam"],
])("an isolate at %j takes a relay in %s", ([cf, region]) => {
  expect(regionOf(cf)).toBe(region);
});
