import { expect, test, vi } from "vitest";
import { ConfigCache } from "../../src/config/config-cache.ts";
import { Configuration } from "../../src/config/configuration.ts";
import { LIMITS } from "../../src/config/limits.ts";
import { times } from "../admin/helpers.ts";
import { draftOf, memoryLedger } from "./ledger.ts";

function storeAndCopy(routes = 1) {
  const store = memoryLedger();
  store.commit({ type: "replace", drafts: times(routes, (n) => draftOf(`routes/${n}`)) });
  const cache = new ConfigCache(() => store.clock.now);
  cache.adopt(store.ledger.snapshot());
  const changes = (held = cache.version) => store.ledger.changesSince(held, store.clock.now);
  return { ...store, cache, changes };
}

test("a copy that is current is told so without a query, and one that is not gets only what changed", () => {
  const { ledger, put, commit, cache, changes } = storeAndCopy(1000);
  const queries = vi.spyOn(ledger.tables, "rows");
  expect([changes(), queries.mock.calls.length]).toEqual(["same", 0]);

  put("routes/7", { desc: "edited" });
  commit({ type: "delete", address: { kind: "routes", id: "8" } });
  const delta = changes();
  expect(delta).toMatchObject({ since: 1, revision: 3, written: [{ id: "7" }], removed: [{ id: "8" }] });
  queries.mockClear();
  expect([changes(), queries.mock.calls.length]).toEqual([delta, 0]);
  expect([cache.adopt(delta), changes()]).toEqual([true, "same"]);
});

test("a copy is behind when history no longer reaches it, and a delta that starts later does not fit it", () => {
  const { ledger, put, cache, changes } = storeAndCopy();
  for (let n = 0; n <= LIMITS.revisionsKept; n++) put("routes/0", { priority: n });
  expect(changes()).toBe("behind");
  expect(cache.adopt(changes({ identity: ledger.header.identity, revision: 100 }))).toBe(false);
  expect(cache.revision).toBe(1);
});

test("a copy with a revision that the store lost, and has since numbered again, is replaced whole", () => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  const { ledger, put, cache, changes } = storeAndCopy();
  put("routes/1");
  const lost = { kind: "routes", id: "lost", value: {}, createdIndex: 2, modifiedIndex: 2 };
  cache.adopt({ ...changes(), mark: "lost", written: [lost] });
  expect(changes()).toBe("behind");
  cache.adopt(ledger.snapshot());
  expect([
    ...cache
      .peek({}, { waitUntil() {} })
      .all("routes")
      .keys(),
  ]).toEqual(["0", "1"]);
  expect([cache.revision, changes()]).toEqual([3, "same"]);
});

test("a long run of deltas leaves every earlier revision as it was, and the other kinds untouched", () => {
  const record = (id, revision) => ({ kind: "routes", id: String(id), value: {}, modifiedIndex: revision });
  const first = Configuration.EMPTY.withSnapshot({ revision: 1, records: times(600, (n) => record(n, 1)) });
  let last = first;
  for (let revision = 2; revision < 600; revision++) {
    const removed = [{ kind: "routes", id: String(revision) }];
    last = last.withDelta({ since: revision - 1, revision, written: [record(0, revision)], removed });
  }
  expect([last.get("routes", 0).modifiedIndex, last.get("routes", 599)]).toEqual([599, undefined]);
  expect([[...last.all("routes").keys()], first.all("routes").size]).toEqual([["0", "1"], 600]);
  expect(last.all("consumers")).toBe(first.all("consumers"));
});

test("an isolate follows a store that still runs 0.1.0", async () => {
  const { ledger, put, cache } = storeAndCopy();
  put("routes/1");
  const { format, revision, records } = JSON.parse(ledger.snapshot());
  const released = {
    changesSince: () => Promise.reject(new TypeError('The RPC receiver does not implement the method "changesSince".')),
    revisions: async () => ({ revision, list: [] }),
    snapshot: async () => JSON.stringify({ format, revision, records }),
  };
  await cache.catchUp({ CONFIG_STORE: { getByName: () => released } });
  expect(cache.version).toMatchObject({ identity: ledger.header.identity, revision: 2 });
});
