import * as fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { TrafficCounter } from "../../src/telemetry/counting/counter.ts";
import { checkCount, STATUS_LABELS } from "../../src/telemetry/counting/series.ts";
import { trafficMetrics } from "../../src/telemetry/totals/exposition.ts";
import { Totals } from "../../src/telemetry/totals/totals.ts";
import { memoryDatabase } from "../simulation/database.ts";
import { samplesIn } from "./support.ts";

const START = Date.UTC(2026, 11, 1);
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const NO_LABELS = Object.fromEntries(STATUS_LABELS.map((name) => [name, ""]));
const background = { waitUntil() {} };

/** One isolate and the totals, on a clock that the test moves. */
function bench() {
  const sql = memoryDatabase();
  const database = { sql, transactionSync: sql.transactionSync };
  const counter = new TrafficCounter(() => {});
  let batches = 0;
  const fleet = {
    now: START,
    sql,
    totals: undefined,
    restart() {
      fleet.totals = new Totals(database, () => fleet.now);
    },
    serve({ route = "r", status = 200, latency = 1, node = "n" } = {}) {
      const startedAt = fleet.now - latency;
      const attempts = [
        { upstream: "upstreams/u", node, host: node, status, isHedge: false, startedAt, endedAt: fleet.now },
      ];
      const labels = { ...NO_LABELS, route, node, code: String(status) };
      const measurement = { labels, disabled: {}, time: latency, upstreamTime: latency, ingress: 0, egress: 1 };
      counter.countRequest({ routeId: route, status, startedAt, attempts }, measurement, background, fleet.now);
    },
    count: (name, labels) => counter.count(name, labels, 1, background, fleet.now),
    seal: () => ({ ...counter.take(), id: String(batches++), sealedAt: fleet.now / 1000 }),
    send: (batch = fleet.seal()) => fleet.totals.add(batch, background),
    traffic: (query = {}) => fleet.totals.traffic({ range: "hour", limit: 20, ...query }),
    samples: (name) =>
      samplesIn([...trafficMetrics(fleet.totals.metrics())].join("")).filter((sample) => sample.name === name),
  };
  fleet.restart();
  return fleet;
}

const sumOf = (samples) => samples.reduce((sum, { value }) => sum + value, 0);

describe("the timeline", () => {
  it("holds an hour and a day, with every request in both, and stays that size", () => {
    const fleet = bench();
    for (; fleet.now < START + 26 * HOUR; fleet.now += 50_000) {
      fleet.serve();
      fleet.send();
      if (fleet.now % (7 * HOUR) === 0) fleet.restart();
    }
    fleet.now--;
    expect(fleet.traffic().total.requests).toBe(72);
    const { total } = fleet.traffic({ range: "day" });
    expect(total.points.map(({ requests }) => requests)).toEqual(Array(288).fill(6));
    const stored = [10, 300, 3600].flatMap((length) => fleet.sql.exec(`SELECT 1 FROM steps_${length}`).toArray());
    expect(stored.length).toBeLessThanOrEqual(73 + 288 + 24);
  });

  it("agrees with a plain list of the requests, however late their counts come and whenever it is read", () => {
    const seconds = fc.oneof(fc.nat(20), fc.nat(700), fc.nat(9000), fc.nat(100_000));
    const turn = fc.record({ pause: seconds, lateBy: seconds, back: seconds, route: fc.constantFrom("a", "b") });
    const agrees = (turns) => {
      const fleet = bench();
      const served = [];
      for (const { pause, lateBy, back, route } of turns) {
        fleet.now += (pause - lateBy) * 1000;
        fleet.serve({ route });
        served.push({ route, time: fleet.now / 1000 });
        fleet.now += lateBy * 1000;
        fleet.send();
        for (const range of ["hour", "day"]) {
          const { from, total, routes, nodes } = fleet.traffic({ range, since: fleet.now / 1000 - back });
          const inRange = served.filter(({ time }) => time >= from);
          const requestsOf = (list) => list.reduce((sum, { requests }) => sum + requests, 0);
          expect([total.points, routes, nodes].map(requestsOf)).toEqual(Array(3).fill(inRange.length));
          for (const { route, requests, points } of routes) {
            const expected = inRange.filter((request) => request.route === route).length;
            expect([requests, requestsOf(points)]).toEqual([expected, expected]);
          }
        }
      }
    };
    fc.assert(fc.property(fc.array(turn, { maxLength: 30, size: "max" }), agrees), { seed: 1, numRuns: 40 });
  });

  it.each(["hour", "day"])("adds up the %s from a few long steps", (range) => {
    const fleet = bench();
    for (; fleet.now < START + DAY + 17 * MINUTE; fleet.now += fleet.now < START + 23 * HOUR ? 5 * MINUTE : 10_000) {
      fleet.serve();
      fleet.send();
    }
    const exec = vi.spyOn(fleet.sql, "exec");
    expect(fleet.traffic({ range, limit: 0 }).total.points.length).toBeGreaterThan(280);
    const reads = exec.mock.calls.filter(([query]) => query.startsWith("SELECT routes"));
    expect(reads.length).toBeGreaterThan(10);
    expect(reads.length).toBeLessThan(60);
  });

  it("keeps in the day what came just before a long silence", () => {
    const fleet = bench();
    for (const pause of [5 * HOUR, MINUTE, 2 * HOUR]) {
      fleet.serve();
      fleet.send();
      fleet.now += pause;
    }
    expect([fleet.traffic().total.requests, fleet.traffic({ range: "day" }).total.requests]).toEqual([0, 3]);
  });

  it("puts counts that come late in the step of their request", () => {
    const fleet = bench();
    fleet.serve();
    fleet.now += 45_000;
    fleet.serve();
    fleet.send();
    expect(fleet.traffic().total.points.map(({ time }) => time * 1000 - START)).toEqual([0, 40_000]);
    expect(fleet.traffic({ since: START / 1000 + 44 }).total.requests).toBe(1);
  });

  it("lists every route and node, and gives points for the busiest", () => {
    const fleet = bench();
    for (const [route, requests] of Object.entries({ a: 1, b: 3, "": 2 }))
      for (let count = 0; count < requests; count++) fleet.serve({ route, node: `${route} node` });
    fleet.send();
    const { routes, nodes } = fleet.traffic({ limit: 2 });
    expect(routes.map(({ route, points }) => [route, points?.length])).toEqual([
      ["b", 1],
      [null, 1],
      ["a", undefined],
    ]);
    expect(nodes[0]).toMatchObject({ upstream: "upstreams/u", node: "b node", requests: 3 });
    expect(fleet.traffic({ node: "a node" })).toMatchObject({ total: { requests: 1 }, routes: [] });
    expect(fleet.traffic({ route: "none" }).total).toMatchObject({ requests: 0, p50: null, points: [] });
  });

  it("gives percentiles within a third of the true ones", () => {
    const latencies = fc.array(fc.oneof(fc.nat(50), fc.nat(60_000)), { minLength: 1, maxLength: 300, size: "max" });
    const isClose = (values) => {
      const fleet = bench();
      for (const latency of values) fleet.serve({ latency });
      fleet.send();
      const { p50, p99 } = fleet.traffic().total;
      for (const [found, share] of [
        [p50, 0.5],
        [p99, 0.99],
      ]) {
        const exact = values.toSorted((one, other) => one - other)[Math.ceil(share * values.length) - 1];
        expect(Math.abs(found - exact)).toBeLessThanOrEqual(exact / 3);
      }
    };
    fc.assert(fc.property(latencies, isClose), { seed: 1 });
  });
});

describe("the bounds", () => {
  const crowd = (fleet, prefix, count) => {
    for (let index = 0; index < count; index++) {
      fleet.serve({ route: `${prefix}${index}`, node: `${prefix}${index}`, status: index % 4 ? 200 : 502 });
      if (index % 500 === 499) fleet.send();
    }
  };

  it("put what passes them in an overflow series, and lose no request and no error", () => {
    const fleet = bench();
    crowd(fleet, "😀".repeat(20), 12_000);
    fleet.totals.metrics();
    fleet.restart();

    const { statuses, latencies } = fleet.totals.metrics().series;
    expect([statuses.length, latencies.length]).toEqual([10_002, 2001]);
    expect(statuses.slice(-2)).toEqual([
      ['["502","__overflow__"]', [500]],
      ['["200","__overflow__"]', [1500]],
    ]);
    const { total, routes, nodes } = fleet.traffic();
    expect(total).toMatchObject({ requests: 12_000, errors: 3000 });
    expect([routes.length, routes[0].route, nodes[0].node]).toEqual([1001, "__overflow__", "__overflow__"]);
    const rows = fleet.sql.exec("SELECT length(CAST(text AS BLOB)) AS bytes FROM series").toArray();
    expect(rows.length).toBeGreaterThan(1);
    expect(Math.max(...rows.map(({ bytes }) => bytes))).toBeLessThan(2_000_000);
  });

  it("hold for each step, so the hour names more routes than five minutes of the day can", () => {
    const fleet = bench();
    for (const prefix of ["a", "b", "c"]) {
      crowd(fleet, prefix, 1000);
      fleet.now += MINUTE;
    }
    fleet.now += 10 * MINUTE;
    crowd(fleet, "a", 500);
    const names = (range) => fleet.traffic({ range }).routes.map(({ route }) => route);
    expect([names("hour").length, names("day").length]).toEqual([3000, 1001]);
  });

  it("give the place of a series that has been idle for a week to a new one, and only in a full table", () => {
    const fleet = bench();
    const routesAfter = (days, ...served) => {
      fleet.now += days * DAY;
      for (const route of served) fleet.serve({ route, node: route });
      fleet.send();
      fleet.restart();
      return fleet.totals.metrics().series.bandwidths.map(([key]) => JSON.parse(key)[0]);
    };
    routesAfter(0, "old");
    expect(routesAfter(30, "new")).toEqual(["old", "new"]);
    crowd(fleet, "r", 2000);
    expect(routesAfter(6, "soon")).not.toContain("soon");
    expect(routesAfter(3, "r5", "later")).toEqual(["r5", "__overflow__", "later"]);
  });

  it("hold a plugin that makes up labels or names", () => {
    const fleet = bench();
    for (let index = 0; index < 2500; index++) fleet.count("labelled", { id: String(index) });
    for (let index = 0; index < 2500; index++) fleet.count(`name_${index}`, {});
    fleet.send();
    expect(fleet.totals.metrics().series.counters).toHaveLength(3000);
    expect(sumOf(fleet.samples("pulsegate_labelled_total"))).toBe(2500);
  });
});

describe("a plugin's counter", () => {
  it("is one series however its labels are ordered, and whether or not it gives an empty one", () => {
    const fleet = bench();
    for (const labels of [
      { a: "1", b: '"\n' },
      { b: '"\n', a: "1", c: "" },
    ])
      fleet.count("seen", labels);
    fleet.send();
    expect(fleet.samples("pulsegate_seen_total")).toMatchObject([{ labels: { a: "1", b: '"\n' }, value: 2 }]);
  });

  it.each([
    ["a b", {}, 1],
    ["upstream_transitions", {}, 1],
    ["seen", { "a-b": "" }, 1],
    ["seen", { __name__: "x" }, 1],
    ["seen", {}, -1],
    ["seen", {}, Number.NaN],
  ])("refuses %s %j by %s", (...call) => {
    expect(() => checkCount(...call)).toThrow(TypeError);
  });
});

describe("storage", () => {
  it("counts a batch once, across a restart too", () => {
    const fleet = bench();
    fleet.serve();
    const batch = fleet.seal();
    for (const pause of [0, 1000, MINUTE, 2 * HOUR]) {
      fleet.now += pause;
      fleet.send(batch);
      fleet.restart();
    }
    expect(fleet.totals.metrics().requests).toBe(1);
  });

  it("is written about once in two seconds however many isolates call, the last time with no call", async ({
    onTestFinished,
  }) => {
    vi.useFakeTimers({ now: START });
    onTestFinished(() => vi.useRealTimers());
    const fleet = bench();
    const pass = (time) => {
      fleet.now += time;
      return vi.advanceTimersByTimeAsync(time);
    };
    for (let call = 0; call < 1000; call++) {
      fleet.serve();
      fleet.send();
      await pass(20);
    }
    await pass(2000);
    expect(fleet.sql.rowsWritten()).toBeLessThan(30);
    fleet.restart();
    expect(fleet.totals.metrics().requests).toBe(1000);
  });

  it("of a later release is refused", () => {
    const fleet = bench();
    fleet.sql.exec("UPDATE format SET version = 2");
    expect(() => fleet.restart()).toThrow("has format 2");
  });
});
