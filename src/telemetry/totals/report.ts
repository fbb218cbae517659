import { remember } from "../../support/bounded-map.ts";
import { BOUNDS, figuresOf, NO_ROUTE, nodeOfKey, requestsIn, stepOf } from "../counting/step.ts";
import { addRow, type Row, Sums } from "../counting/sums.ts";
import type { Point, Traffic, TrafficQuery, TrafficReport } from "./contract.ts";
import type { KeyFilter, Side } from "./step-table.ts";
import { RANGES, type Timeline } from "./timeline.ts";

type Course = Map<number, Row>;

/** Each step is bounded, but a day of them can name more routes and nodes than any one does. */
const MOST_LISTED = 10_000;

const addTo = (course: Course, time: number, row: Readonly<Row>) =>
  addRow(
    remember(course, time, () => []),
    row,
  );
const pointsOf = (course: Course): Point[] => [...course].map(([time, row]) => ({ time, ...figuresOf(row) }));

/** Undefined when the query keeps everything. */
function choiceOf({ route, upstream, node }: TrafficQuery): { side: Side; isKept: KeyFilter } | undefined {
  if (route !== undefined) return { side: "routes", isKept: (key) => key === route };
  if (upstream === undefined && node === undefined) return undefined;
  const isKept = (key: string) => {
    const named = nodeOfKey(key);
    return named.upstream === (upstream ?? named.upstream) && named.node === (node ?? named.node);
  };
  return { side: "nodes", isKept };
}

export function reportOn(timeline: Timeline, query: TrafficQuery, now: number): TrafficReport {
  const { range, since = 0, limit } = query;
  const { step, span } = RANGES[range];
  const to = stepOf(now, step) + step;
  const period = { step, from: Math.min(Math.max(stepOf(since, step), to - span), to), to };
  const choice = choiceOf(query);

  const whole: Course = new Map();
  const sumsOf = (side: Side) => new Sums({ ...BOUNDS[side], capacity: MOST_LISTED });
  const sums = { routes: sumsOf("routes"), nodes: sumsOf("nodes") };
  if (choice) {
    for (const [time, rows] of timeline.steps(period, choice.side, choice.isKept)) {
      sums[choice.side].add(rows);
      for (const [, row] of rows) addTo(whole, time, row);
    }
  } else {
    for (const [time, row] of timeline.totals(period)) if (row.length > 0) addTo(whole, time, row);
    for (const side of ["routes", "nodes"] as const)
      for (const rows of timeline.summands(period, side)) sums[side].add(rows);
  }

  /** The steps are read again for the points, since only the sums tell which are the busiest. */
  function listOf(side: Side): [key: string, traffic: Traffic][] {
    const table = sums[side];
    const ranked = [...table].sort(([, one], [, other]) => requestsIn(other) - requestsIn(one));
    const courses = new Map<string, Course>(ranked.slice(0, limit).map(([key]) => [key, new Map()]));
    const isCharted = (key: string) => courses.has(table.placeOf(key)) && (choice?.isKept(key) ?? true);
    for (const [time, rows] of courses.size > 0 ? timeline.steps(period, side, isCharted) : [])
      for (const [key, row] of rows) addTo(courses.get(table.placeOf(key)) as Course, time, row);
    return ranked.map(([key, row]) => {
      const course = courses.get(key);
      return [key, { ...figuresOf(row), ...(course && { points: pointsOf(course) }) }];
    });
  }

  return {
    ...period,
    total: { ...figuresOf([...whole.values()].reduce(addRow, [])), points: pointsOf(whole) },
    routes: listOf("routes").map(([key, traffic]) => ({ route: key === NO_ROUTE ? null : key, ...traffic })),
    nodes: listOf("nodes").map(([key, traffic]) => ({ ...nodeOfKey(key), ...traffic })),
  };
}
