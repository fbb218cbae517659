import { useMemo, useState } from "preact/hooks";
import type { Figures, Traffic } from "../api.ts";
import { clock, count, milliseconds, percent, rate } from "../format.ts";
import { Problem } from "../parts.tsx";
import { type Period, SPANS, SpanPicker } from "../span.tsx";
import { type Change, ChangeLane, crowdsOf } from "./changes.tsx";
import { shareOf, type TrafficReading } from "./figures.ts";
import { type Line, Plot, type PlotProps } from "./plot.tsx";

interface Step extends Figures {
  /** Epoch milliseconds. */
  time: number;
  /** Null while the step is too young to tell. */
  perSecond: number | null;
}

interface Measure extends Pick<PlotProps, "ceiling" | "format"> {
  title: string;
  lines: (Omit<Line, "values"> & { label: string; of(step: Step): number | null })[];
}

/** Counts reach the totals within about this many seconds of their requests. */
const LAG = 4;
/** A step under way has a rate once it is this many seconds old. Sooner, late counts would look like a fall. */
const YOUNGEST_STEP = 60;
const NONE: Figures = { requests: 0, errors: 0, client_errors: 0, retries: 0, hedges: 0, p50: null, p99: null };

const MEASURES: Measure[] = [
  {
    title: "Rate",
    ceiling: 0.1,
    format: rate,
    lines: [{ label: "per second", colour: "accent", isFilled: true, of: (step) => step.perSecond }],
  },
  {
    title: "Errors",
    ceiling: 0.05,
    format: percent,
    lines: [
      { label: "failed", colour: "bad", isFilled: true, of: (step) => shareOf(step.errors, step) },
      { label: "4xx", colour: "warn", of: (step) => shareOf(step.client_errors, step) },
    ],
  },
  {
    title: "Latency",
    ceiling: 5,
    format: milliseconds,
    lines: [
      { label: "p50", colour: "accent", of: (step) => step.p50 },
      { label: "p99", colour: "violet", of: (step) => step.p99 },
    ],
  },
];

/** Every step of the period, those without traffic included. */
function stepsOf({ total, step, from, to, readAt }: Traffic): Step[] {
  const points = new Map(total.points.map((point) => [point.time, point]));
  return Array.from({ length: Math.ceil((to - from) / step) }, (_, index) => {
    const start = from + index * step;
    const figures = points.get(start) ?? NONE;
    const seconds = Math.min(step, readAt / 1000 - start - LAG);
    const perSecond = seconds >= Math.min(step, YOUNGEST_STEP) ? figures.requests / seconds : null;
    return { ...figures, time: start * 1000, perSecond };
  });
}

function Plots({ traffic, changes, length }: { traffic: Traffic; changes: Change[]; length: number }) {
  const [pointedAt, onPoint] = useState<number>();
  const steps = useMemo(() => stepsOf(traffic), [traffic]);
  // A step is drawn at its middle, so that a mark falls on the slope that it caused.
  const times = steps.map(({ time }) => time + traffic.step * 500);
  const [from, to] = [traffic.readAt - length, traffic.readAt];
  const marks = crowdsOf(changes, from, to).map(([newest]) => newest);
  const step = steps[pointedAt ?? -1] ?? steps.findLast(({ perSecond }) => perSecond !== null);

  return (
    <>
      <div class="measure">
        <p class="muted">{step && `${clock(step.time)} to ${clock(Math.min(step.time + traffic.step * 1000, to))}`}</p>
        <ChangeLane {...{ changes, from, to }} />
      </div>
      {MEASURES.map(({ title, ...measure }, index) => (
        <div key={title} class="measure">
          <dl>
            <dt>{title}</dt>
            {measure.lines.map(({ label, colour, of }) => {
              const value = step ? of(step) : null;
              return (
                <dd key={label} style={{ borderColor: `var(--${colour})` }}>
                  <b>{value === null ? "–" : measure.format(value)}</b> <small>{label}</small>
                </dd>
              );
            })}
          </dl>
          <Plot
            {...{ ...measure, times, from, to, marks, pointedAt, onPoint }}
            label={`${title} over time`}
            lines={measure.lines.map((line) => ({ ...line, values: steps.map(line.of) }))}
            hasTimeAxis={index === MEASURES.length - 1}
          />
        </div>
      ))}
    </>
  );
}

function totalsOf({ requests, errors, retries, hedges }: Figures, noun: string): string {
  const extras = [
    errors > 0 && `${errors.toLocaleString("en")} failed`,
    retries > 0 && `${retries.toLocaleString("en")} retried`,
    hedges > 0 && `${hedges.toLocaleString("en")} hedged`,
  ];
  return [count(requests, noun), ...extras].filter(Boolean).join(" · ");
}

interface Props {
  reading: TrafficReading;
  changes: Change[];
  period: Period;
  /** A route counts requests, and a node counts attempts. */
  noun: "request" | "attempt";
}

/** Rate, errors and latency on one time axis, with the changes that could explain them. */
export function TrafficCharts({ reading: { value, problem, retry, unavailable }, changes, period, noun }: Props) {
  return (
    <section class="card traffic" aria-label="Traffic">
      <header>
        <h2>Traffic</h2>
        <span class="muted">{value && `${totalsOf(value.total, noun)} in the last ${period.span}`}</span>
        <SpanPicker {...period} />
      </header>
      <Problem text={problem && `Traffic cannot be read. ${problem}`} retry={retry} />
      {unavailable && (
        <div class="notice held setup">
          <p>Charts need the RELAY binding. The rest of the console works without it.</p>
          <code>{unavailable}</code>
        </div>
      )}
      {value && <Plots traffic={value} changes={changes} length={SPANS[period.span]} />}
    </section>
  );
}
