import { useLayoutEffect, useRef } from "preact/hooks";
import Chart from "uplot";
import { colourOf, onThemeChange } from "../theme.ts";

export interface Line {
  /** The name of a colour in the style sheet. */
  colour: string;
  isFilled?: boolean;
}

export interface PlotProps {
  lines: Line[];
  /** Epoch milliseconds, and then each line's values. */
  data: [number[], ...(number | null)[][]];
  from: number;
  to: number;
  /** The least that the top of the scale can be, so that noise stays flat. */
  ceiling: number;
  format(value: number): string;
  /** Upright lines. */
  marks: { time: number; colour: string }[];
  hasTimeAxis: boolean;
  /** Hears the index under the pointer, in this plot or in one beside it. */
  onPoint(index: number | undefined): void;
}

/** The lane of changes is indented by these too, in traffic.css. */
const [AXIS_WIDTH, RIGHT_MARGIN] = [56, 26];
const FONT = "11px system-ui, sans-serif";

/** A line needs two points, so a value between two gaps is drawn as a dot. */
function loneValues(chart: Chart, line: number): number[] {
  const values = chart.data[line] as (number | null)[];
  const isLone = (index: number) => values[index] !== null && (values[index - 1] ?? values[index + 1] ?? null) === null;
  return [...values.keys()].filter(isLone);
}

function drawMarks(chart: Chart, marks: PlotProps["marks"]): void {
  const { ctx, bbox } = chart;
  ctx.save();
  for (const [colour, alike] of Map.groupBy(marks, (mark) => mark.colour)) {
    ctx.fillStyle = colourOf(colour, 0.55);
    for (const { time } of alike)
      ctx.fillRect(Math.round(chart.valToPos(time, "x", true)), 0, Chart.pxRatio, bbox.top + bbox.height);
  }
  ctx.restore();
}

function optionsOf(latest: () => PlotProps): Omit<Chart.Options, "width" | "height"> {
  const { lines, hasTimeAxis, ceiling, format } = latest();
  const axis = { font: FONT, stroke: () => colourOf("muted"), ticks: { show: false } };
  const timeOf = (time: number, step: number) =>
    new Date(time).toLocaleTimeString([], { hourCycle: "h23", timeStyle: step < 60_000 ? "medium" : "short" });
  return {
    ms: 1,
    padding: [10, RIGHT_MARGIN, hasTimeAxis ? 0 : 8, 0],
    legend: { show: false },
    cursor: { y: false, sync: { key: "traffic" }, drag: { x: false }, points: { show: false } },
    scales: {
      x: { range: () => [latest().from, latest().to] },
      y: { range: (_chart, _least, most) => [0, Math.max(ceiling, (most ?? 0) * 1.1)] },
    },
    axes: [
      {
        ...axis,
        show: hasTimeAxis,
        size: 26,
        // A phone has room only for whole minutes.
        space: (_chart, _axis, _from, _to, width) => (width < 440 ? 44 : 80),
        grid: { show: false },
        values: (_chart, times, _axis, _space, step) => times.map((time) => timeOf(time, step)),
      },
      {
        ...axis,
        size: AXIS_WIDTH,
        space: 24,
        grid: { stroke: () => colourOf("line"), width: 1 },
        values: (_chart, values) => values.map(format),
      },
    ],
    series: [
      {},
      ...lines.map(({ colour, isFilled }) => ({
        width: 1.5,
        stroke: () => colourOf(colour),
        fill: () => colourOf(colour, isFilled ? 0.12 : 0),
        points: { show: false, filter: loneValues, size: 4, fill: () => colourOf(colour) },
      })),
    ],
    hooks: {
      drawAxes: [(chart) => drawMarks(chart, latest().marks)],
      setCursor: [({ cursor }) => latest().onPoint(cursor.idx ?? undefined)],
    },
  };
}

/** One uPlot chart, which fills the box that the style sheet gives it. */
export function Plot(props: PlotProps & { label: string }) {
  const box = useRef<HTMLDivElement>(null);
  const chart = useRef<Chart>(null);
  const latest = useRef(props);
  latest.current = props;

  useLayoutEffect(() => {
    const element = box.current as HTMLDivElement;
    const size = () => ({ width: element.clientWidth, height: element.clientHeight });
    const made = new Chart({ ...optionsOf(() => latest.current), ...size() }, props.data, element);
    chart.current = made;
    const resizes = new ResizeObserver(() => made.setSize(size()));
    const life = new AbortController();
    resizes.observe(element);
    onThemeChange(() => made.redraw(), life.signal);
    return () => {
      resizes.disconnect();
      life.abort();
      made.destroy();
    };
  }, []);
  useLayoutEffect(() => chart.current?.setData(props.data), [props.data, props.marks.length]);

  return <div ref={box} class={props.hasTimeAxis ? "plot timed" : "plot"} role="img" aria-label={props.label} />;
}
