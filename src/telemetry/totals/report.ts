import { remember } from "../../support/bounded-map.ts";
import { BOUNDS, figuresOf, NO_ROUTE, nodeOfKey, requestsIn, stepOf } from "../counting/step.ts";
import { addRow, type Bound, type Row, type Rows, Sums } from "../counting/sums.ts";
import type { Point, Traffic, TrafficQuery, TrafficReport } from "./contract.ts";
import { RANGES, type Side, type Timeline } from "./timeline.ts";

type Steps = () => Iterable<[time: number, rows: Rows]>;
type Course = Map<number, Row>;

/** Each step is bounded, but a day of them can name more routes and nodes than any one does. */
const MOST_LISTED = 10_000;

const addTo = (course: Course, time: number, row: Readonly<Row>) =>
  addRow(
    remember(course, time, () => []),
    row,
  );
const pointsOf = (course: Course): Point[] => [...course].map(([time, row]) => ({ time, ...figuresOf(row) }));

/** The steps are read twice, since only their sums tell which are the busiest. */
function summarise(steps: Steps, bound: Bound, limit: number) {
  const sums = new Sums({ ...bound, capacity: MOST_LISTED });
  const whole: Course = new Map();
  for (const [time, rows] of steps()) {
    sums.add(rows);
    for (const [, row] of rows) addTo(whole, time, row);
  }
  const ranked = [...sums].sort(([, one], [, other]) => requestsIn(other) - requestsIn(one));
  const courses = new Map<string, Course>(ranked.slice(0, limit).map(([key]) => [key, new Map()]));
  for (const [time, rows] of courses.size > 0 ? steps() : []) {
    for (const [key, row] of rows) {
      const course = courses.get(sums.placeOf(key));
      if (course) addTo(course, time, row);
    }
  }
  const listed = ranked.map(([key, row]): [string, Traffic] => {
    const course = courses.get(key);
    return [key, { ...figuresOf(row), ...(course && { points: pointsOf(course) }) }];
  });
  return { listed, total: { ...figuresOf([...whole.values()].reduce(addRow, [])), points: pointsOf(whole) } };
}

export function reportOn(timeline: Timeline, query: TrafficQuery, now: number): TrafficReport {
  const { range, since = 0, route, upstream, node, limit } = query;
  const { step, span } = RANGES[range];
  const to = stepOf(now, step) + step;
  const from = Math.min(Math.max(stepOf(since, step), to - span), to);
  const summary = (side: Side, isKept: (key: string) => boolean) => {
    function* steps(): ReturnType<Steps> {
      for (const [time, rows] of timeline.read(range, side, from))
        if (time < to) yield [time, rows.filter(([key]) => isKept(key))];
    }
    return summarise(steps, BOUNDS[side], limit);
  };
  const isNodeKept = (key: string) => {
    const named = nodeOfKey(key);
    return named.upstream === (upstream ?? named.upstream) && named.node === (node ?? named.node);
  };

  const isForNodes = upstream !== undefined || node !== undefined;
  const routes = isForNodes ? undefined : summary("routes", (key) => key === (route ?? key));
  const nodes = route === undefined ? summary("nodes", isForNodes ? isNodeKept : () => true) : undefined;
  return {
    step,
    from,
    to,
    total: (routes ?? nodes)?.total ?? { ...figuresOf([]), points: [] },
    routes: routes?.listed.map(([key, traffic]) => ({ route: key === NO_ROUTE ? null : key, ...traffic })) ?? [],
    nodes: nodes?.listed.map(([key, traffic]) => ({ ...nodeOfKey(key), ...traffic })) ?? [],
  };
}
