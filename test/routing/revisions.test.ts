import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Configuration } from "../../src/config/configuration.ts";
import { routeTermsOf } from "../../src/config/route-terms.ts";
import { RouteIndex } from "../../src/routing/route-index.ts";
import { RouteTable } from "../../src/routing/route-table.ts";
import { times } from "../admin/helpers.ts";
import { listed, recordOf, watched, withWrites } from "../config/revisions.ts";

const requestFor = (host, decoded) => ({ host, target: { decoded }, method: "GET" });
const routeFor = (table, host, path) => table.match(requestFor(host, path), () => {})?.id;

/** Every route that a request is offered to, in order: each has `vars` that refuse it. */
function offers(table, host, path) {
  const offered = [];
  table.match(requestFor(host, path), ({ id, pattern }) => offered.push(`${id} ${pattern}`));
  return offered;
}

test("a table that has followed writes routes as a fresh one does, and so does each table before it", async () => {
  const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
  const hosts = maybe(fc.subarray(["a.com", "A.com.", "x.a.com", "*.a.com", "*.com", "*"], { minLength: 1 }));
  const patterns = [
    "*",
    "/*",
    "/a",
    "/a*",
    "/a/*",
    "/a/:x",
    "/a/:other",
    "/:x/b",
    "/a/b",
    "/a/b*",
    "/a.b",
    "/a0",
    "/:",
  ];
  const route = fc.record({
    uris: fc.subarray(patterns, { minLength: 1, maxLength: 3 }),
    hosts,
    service_id: maybe(fc.constantFrom(1, "1", "2")),
    priority: fc.constantFrom(0, 1),
    status: fc.constantFrom(1, 1, 1, 0),
    vars: fc.constant([["method", "==", "none"]]),
  });
  const write = fc.oneof(
    { weight: 3, arbitrary: fc.tuple(fc.constant("routes"), fc.nat(20), fc.option(route, { nil: undefined })) },
    { weight: 1, arbitrary: fc.tuple(fc.constant("services"), fc.constantFrom(1, 2), maybe(fc.record({ hosts }))) },
  );
  const writes = (maxLength) => fc.array(write, { maxLength, size: "max" });
  const requests = ["a.com", "x.a.com", "b.org"].flatMap((host) =>
    ["/", "/a", "/a/", "/a/b", "/a/bc", "/c/b", "/a.b", "/a0", "/:"].map((path) => [host, path]),
  );
  const routing = (table) => requests.map(([host, path]) => offers(table, host, path));
  const recordsOf = (configuration) => ["routes", "services"].flatMap((kind) => [...configuration.all(kind).values()]);
  let offered = 0;

  await fc.assert(
    fc.property(writes(40), fc.array(fc.tuple(writes(3), fc.boolean()), { maxLength: 8 }), (first, steps) => {
      let configuration = listed(recordsOf(withWrites(Configuration.EMPTY, first)));
      const revisions = [[configuration, new RouteTable(configuration, {})]];
      for (const [step, isUsedAtOnce] of steps) {
        configuration = withWrites(configuration, step);
        const table = new RouteTable(configuration, {}, revisions.at(-1)[1]);
        if (isUsedAtOnce) routing(table);
        revisions.push([configuration, table]);
      }
      for (const [held, table] of revisions) {
        const routed = routing(table);
        const fresh = Configuration.EMPTY.withSnapshot({ revision: 1, records: recordsOf(held) });
        expect(routed).toEqual(routing(new RouteTable(fresh, {})));
        offered += routed.flat().length;
      }
    }),
    { numRuns: 150 },
  );
  expect(offered).toBeGreaterThan(5000);
});

describe.each([
  ["paths", (n) => ({ uri: `/r${n}/*` }), (n) => ["h", `/r${n}/a`]],
  ["paths below a parameter", (n) => ({ uri: `/:tenant/r${n}` }), (n) => ["h", `/t/r${n}`]],
  ["hosts", (n) => ({ uri: "/*", host: `h${n}.test` }), (n) => [`h${n}.test`, "/a"]],
  ["wildcard hosts", (n) => ({ uri: "/*", host: `*.h${n}.test` }), (n) => [`a.h${n}.test`, "/a"]],
  ["their services' hosts", (n) => ({ uri: "/*", service_id: n }), (n) => [`s${n}.test`, "/a"]],
  ["paths and services on one host", (n) => ({ uri: `/r${n}`, service_id: n }), (n) => ["shared.test", `/r${n}`]],
])("among 2,000 routes that differ by %s", (_by, fieldsOf, requestOf) => {
  const records = times(2000, (n) => [
    recordOf("routes", n, fieldsOf(n)),
    recordOf("services", n, { hosts: [`s${n}.test`, "shared.test"] }),
  ]).flat();

  test("the first request, and the first after a write, read only the route that they find", () => {
    const { configuration, read } = watched(records);
    const before = new RouteTable(configuration, {});
    expect(routeFor(before, ...requestOf(7))).toBe("7");

    const after = new RouteTable(withWrites(configuration, [["routes", 7, fieldsOf(8)]]), {}, before);
    expect([routeFor(after, ...requestOf(7)), routeFor(after, ...requestOf(8))]).toEqual([undefined, "7"]);
    expect([routeFor(before, ...requestOf(7)), routeFor(before, ...requestOf(8))]).toEqual(["7", "8"]);
    expect(read.filter((key) => !/\/[78]$/.test(key))).toEqual([]);
  });
});

test("giving a service other hosts reads none of its routes", () => {
  const routes = times(500, (n) => recordOf("routes", n, { uri: `/r${n}`, service_id: "s" }));
  const { configuration, read } = watched([...routes, recordOf("services", "s", { hosts: ["old.test"] })]);
  const table = new RouteTable(withWrites(configuration, [["services", "s", { hosts: ["new.test"] }]]), {});
  expect(read).toEqual([]);
  expect([routeFor(table, "new.test", "/r3"), routeFor(table, "old.test", "/r3")]).toEqual(["3", undefined]);
});

test.each([
  ["a service's", () => ({ service_id: "s" })],
  ["their own", (hosts) => ({ hosts })],
])("the index grows with hosts plus routes, when the hosts are %s", (_whose, fieldsOf) => {
  const hosts = times(100, (n) => `h${n}.test`);
  const routes = times(1000, (n) => recordOf("routes", n, { uri: `/r${n}`, ...fieldsOf(hosts) }));
  const services = new Map([["s", recordOf("services", "s", { hosts })]]);
  expect(routeTermsOf(routes, services).length).toBeLessThanOrEqual(1200);
});

test("a term is counted once, however often it is added", () => {
  const configuration = listed([recordOf("routes", "a", { uri: "/a" })]);
  const index = new RouteIndex(configuration);
  const sizes = [{ uri: "/a", desc: "edited" }, { uri: "/b" }, { uri: "/b" }].map((value) => {
    index.add({ kind: "routes", id: "a" }, withWrites(configuration, [["routes", "a", value]]));
    return index.size;
  });
  expect(sizes).toEqual([2, 3, 3]);
});
