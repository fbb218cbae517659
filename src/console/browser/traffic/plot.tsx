import { bisectCenter, ticks } from "d3-array";
import { area, line } from "d3-shape";
import { timeTicks } from "d3-time";
import { useLayoutEffect, useRef, useState } from "preact/hooks";

type Value = number | null;

export interface Line {
  /** The name of a colour in the style sheet. */
  colour: string;
  isFilled?: boolean;
  /** One for each of `times`. Null leaves a gap. */
  values: Value[];
}

export interface PlotProps {
  label: string;
  lines: Line[];
  /** Epoch milliseconds, like `from` and `to`. */
  times: number[];
  from: number;
  to: number;
  /** The least that the top of the scale can be, so that noise stays flat. */
  ceiling: number;
  format(value: number): string;
  /** Upright lines, each with the class of its tone. */
  marks: { time: number; tone: string }[];
  hasTimeAxis: boolean;
  /** The index in `times` that the pointer is at, in this plot or in one beside it. */
  pointedAt: number | undefined;
  onPoint(index: number | undefined): void;
}

/** Pixels. The lane of changes is indented by `LEFT` and `RIGHT` too, in traffic.css. */
const [LEFT, RIGHT, TOP, BOTTOM, HEIGHT, AXIS_HEIGHT] = [56, 26, 10, 88, 96, 18];
const TIME_LABEL_ROOM = 90;

function useWidth() {
  const box = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(0);
  useLayoutEffect(() => {
    const element = box.current as HTMLDivElement;
    const resizes = new ResizeObserver(() => setWidth(element.clientWidth));
    setWidth(element.clientWidth);
    resizes.observe(element);
    return () => resizes.disconnect();
  }, []);
  return [box, width] as const;
}

function TimeAxis({ from, to, x }: Pick<PlotProps, "from" | "to"> & { x(time: number): number }) {
  const times = timeTicks(new Date(from), new Date(to), Math.max(3, (x(to) - x(from)) / TIME_LABEL_ROOM));
  const timeStyle = times.some((time) => time.getSeconds() !== 0) ? "medium" : "short";
  return times.map((time) => (
    <text key={time.getTime()} x={x(time.getTime())} y={BOTTOM + AXIS_HEIGHT} text-anchor="middle">
      {time.toLocaleTimeString([], { hourCycle: "h23", timeStyle })}
    </text>
  ));
}

export function Plot({ label, lines, times, from, to, marks, hasTimeAxis, pointedAt, onPoint, ...scale }: PlotProps) {
  const [box, width] = useWidth();
  const length = Math.max(1, width - LEFT - RIGHT);
  const top = Math.max(scale.ceiling, ...lines.flatMap(({ values }) => values.map((value) => (value ?? 0) * 1.1)));
  const x = (time: number) => LEFT + Math.min(1, Math.max(0, (time - from) / (to - from))) * length;
  const y = (value: Value) => BOTTOM - ((value ?? 0) / top) * (BOTTOM - TOP);
  const xAt = (_value: Value, index: number) => x(times[index] as number);
  const isKnown = (value: Value) => value !== null;
  const [stroke, fill] = [line(xAt, y).defined(isKnown), area(xAt, BOTTOM, y).defined(isKnown)];
  const upright = (time: number) => ({ x1: x(time), x2: x(time), y2: BOTTOM });
  const pointed = times[pointedAt ?? -1];

  function point({ clientX }: PointerEvent) {
    const offset = clientX - (box.current as HTMLDivElement).getBoundingClientRect().left - LEFT;
    onPoint(bisectCenter(times, from + (offset / length) * (to - from)));
  }

  return (
    <div ref={box} class="plot">
      <svg
        role="img"
        aria-label={label}
        height={HEIGHT + (hasTimeAxis ? AXIS_HEIGHT : 0)}
        onPointerDown={point}
        onPointerMove={point}
        onPointerLeave={() => onPoint(undefined)}
      >
        {ticks(0, top, 2.5).map((value) => (
          <g key={value}>
            <line x1={LEFT} x2={LEFT + length} y1={y(value)} y2={y(value)} />
            <text x={LEFT - 6} y={y(value) + 4} text-anchor="end">
              {scale.format(value)}
            </text>
          </g>
        ))}
        {hasTimeAxis && <TimeAxis {...{ from, to, x }} />}
        {marks.map(({ time, tone }) => (
          <line key={`${tone} ${time}`} class={`upright ${tone}`} {...upright(time)} />
        ))}
        {lines.map(({ colour, isFilled, values }) => (
          <g key={colour} style={{ color: `var(--${colour})` }}>
            {isFilled && <path class="area" d={fill(values) ?? ""} />}
            <path class="curve" d={stroke(values) ?? ""} />
          </g>
        ))}
        {pointed !== undefined && <line class="pointer" {...upright(pointed)} />}
      </svg>
    </div>
  );
}
