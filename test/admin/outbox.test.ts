import { expect, test } from "vitest";
import { Ledger } from "../../src/config/store/ledger.ts";
import { Publisher } from "../../src/config/store/publisher.ts";
import { Checker } from "../../src/health/checker/checker.ts";
import { CheckerStorage } from "../../src/health/checker/storage.ts";
import { memoryDatabase } from "../simulation/database.ts";
import { times } from "./helpers.ts";

const NODE = "a.test:80";
const CHECKED = { nodes: { [NODE]: 1, "b.test:80": 1 }, checks: { passive: {} } };
const ALWAYS = { ...CHECKED, checks: { active: { always: true } } };

function storage() {
  const database = memoryDatabase();
  return { sql: database, transactionSync: database.transactionSync };
}

/** The real store and one real checker, with the calls between them in the test's hands. */
function setUp(configure?) {
  const clock = { now: 1_000_000 };
  const now = () => clock.now;
  const ledger = new Ledger(storage());
  const checker = new Checker({ now, storage: new CheckerStorage(storage()) });
  const publisher = new Publisher(ledger, { now, configure: configure ?? (async (sent) => checker.configure(sent)) });
  const commit = (write) => ledger.commit({ id: crypto.randomUUID(), write, since: 0 }, now());
  const inspect = (command?) => checker.inspect(ledger.checkers.list()[0], command);
  return {
    clock,
    ledger,
    inspect,
    put: (value, id = "1") => commit({ type: "put", draft: { kind: "upstreams", id, value } }),
    remove: () => commit({ type: "delete", address: { kind: "upstreams", id: "1" }, force: true }),
    deliver: () => publisher.deliverCheckerSettings(),
    drain: () => inspect({ node: NODE, override: "unhealthy" }),
    drained: () => checker.sync({ reports: [] }).nodes.map(({ id }) => id),
    /** An isolate knows only the configuration, at whatever revision it holds. */
    syncFromIsolate: (upstream) =>
      checker.sync({ settings: { name: "upstreams/1", revision: ledger.revision, upstream }, reports: [] }),
  };
}

const ENDINGS = [
  ["deleted", ({ remove }) => remove()],
  ["left without checks", ({ put }) => put({ nodes: CHECKED.nodes })],
];

test.for(ENDINGS)("an upstream %s and put back before its object heard starts afresh", async ([, end]) => {
  const world = setUp();
  world.put(CHECKED);
  world.drain();
  end(world);
  world.put(CHECKED);
  world.put({ ...CHECKED, retries: 1 });
  expect(world.drained()).toEqual([NODE]);
  await world.deliver();
  expect(world.drained()).toEqual([]);
});

test("that holds when an isolate reaches the object first, and what follows is kept", async () => {
  const world = setUp();
  world.put(CHECKED);
  world.drain();
  world.remove();
  world.put(CHECKED);
  world.put({ nodes: {} }, "unrelated");
  world.syncFromIsolate(CHECKED);
  expect(world.inspect()).toMatchObject({ nodes: [{ override: null }, { override: null }], events: [] });
  world.drain();
  world.put({ ...CHECKED, retries: 1 });
  await world.deliver();
  expect(world.drained()).toEqual([NODE]);
});

test("only an object that probes without traffic is called again, which restores a lost alarm", async () => {
  const called = [];
  const { put, deliver, clock, ledger } = setUp(async ({ name }) => called.push(name));
  put(ALWAYS);
  put(CHECKED, "2");
  await deliver();
  expect(ledger.checkers.nextDueAt()).toBe(clock.now + 600_000);
  clock.now += 600_000;
  await deliver();
  expect(called).toEqual(["upstreams/1", "upstreams/2", "upstreams/1"]);
  put(CHECKED);
  await deliver();
  expect(ledger.checkers.nextDueAt()).toBeUndefined();
});

test("settings that wait their turn behind slow objects are sent once", async () => {
  const answer = Promise.withResolvers();
  const called = [];
  const { put, deliver, clock } = setUp(({ name }) => {
    called.push(name);
    return answer.promise;
  });
  times(100, (id) => put(CHECKED, String(id)));
  const first = deliver();
  const begun = called.length;
  clock.now += 2000;
  const second = deliver();
  answer.resolve();
  await Promise.all([first, second]);
  expect([new Set(called).size, called.length]).toEqual([100, 100 + begun]);
});
