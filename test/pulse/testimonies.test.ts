import { expect, test } from "vitest";
import { Testimonies } from "../../src/pulse/cargo/testimonies.ts";
import { times } from "../admin/helpers.ts";

const testimonyOf = (isolate, outcomes, place = "AMS") => ({
  reports: outcomes.map((outcome, at) => ({ node: `n${at % 2}`, outcome, times: 1, startedAt: 0, at, isolate })),
  samples: outcomes.map((outcome, at) => ({ node: "n0", erred: outcome !== "success", latency: 1, at, isolate })),
  witnesses: [{ isolate, place }],
});
const mixed = (count) => times(count, (index) => (index % 3 === 0 ? "success" : "http_failure"));

function merged(testimonies) {
  const all = new Testimonies();
  for (const testimony of testimonies) all.add(testimony, 0);
  return all.take(0);
}

test("what fits goes up whole and in order, and only once", () => {
  const all = new Testimonies();
  const [first, second] = [testimonyOf(1, mixed(5)), testimonyOf(1, mixed(2))];
  for (const testimony of [first, second]) all.add(testimony, 0);
  expect(all.take(0).reports).toEqual([...first.reports, ...second.reports]);
  expect(all.take(0)).toBeUndefined();
});

test("loud isolates are thinned alike, and a quiet one keeps all it has", () => {
  const quiet = testimonyOf(0, mixed(3));
  const { reports, samples } = merged([quiet, ...times(50, (index) => testimonyOf(index + 1, mixed(250)))]);
  for (const kept of [reports, samples]) {
    const sizes = [...Map.groupBy(kept, ({ isolate }) => isolate).values()].map(({ length }) => length);
    expect(sizes).toEqual([3, ...times(50, () => 10)]);
  }
  expect(samples.filter(({ erred }) => erred).length / samples.length).toBeCloseTo(2 / 3, 0.5);
});

test("thinning never joins failures that had a success between them", () => {
  const { reports } = merged(times(40, (isolate) => testimonyOf(isolate, mixed(100))));
  expect(reports.filter(({ isolate }) => isolate === 7)).toEqual(testimonyOf(7, mixed(100)).reports.slice(-12));
});

test("each of very many isolates keeps a report, and a failure before a success", () => {
  const { reports } = merged(times(2000, (isolate) => testimonyOf(isolate, ["tcp_failure", "success"])));
  expect(reports.map(({ outcome }) => outcome)).toEqual(times(2000, () => "tcp_failure"));
});

test("the 64 witnesses are of every place", () => {
  const { witnesses } = merged(
    times(300, (isolate) => testimonyOf(isolate, [], isolate < 290 ? "AMS" : `P${isolate}`)),
  );
  expect([witnesses.length, new Set(witnesses.map(({ place }) => place)).size]).toEqual([64, 11]);
});

test("what waited through a long outage is dropped", () => {
  const all = new Testimonies();
  all.add(testimonyOf(1, mixed(3)), 0);
  all.add(testimonyOf(2, []), 61_000);
  expect(all.take(61_000)).toMatchObject({ reports: [], witnesses: [{ isolate: 2 }] });
});
