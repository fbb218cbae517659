import type { Api, Figures, Traffic, TrafficScope } from "../api.ts";
import { type Loaded, useLoaded } from "../live.ts";
import { SPANS, type Span } from "../span.tsx";

/** `unavailable` says how to add the binding that traffic totals need. */
export type TrafficReading = Loaded<Traffic> & { unavailable?: string };

/** Requests are failing "now" if they did within this long. */
export const LATELY = 30_000;
/** Fewer errors than this, or a smaller share, are the background of any service. */
const LEAST_ERRORS = 3;
const LEAST_SHARE = 0.05;

const PAUSES: Record<Span, number> = { "5 min": 3000, "1 h": 10_000, "24 h": 60_000 };

export const shareOf = (part: number, { requests }: Figures): number | null => (requests > 0 ? part / requests : null);
export const isFailing = ({ errors, requests }: Figures): boolean =>
  errors >= LEAST_ERRORS && errors >= requests * LEAST_SHARE;

/** The last `length` milliseconds, read again after each `pause`. */
export function useTrafficOver(api: Api, length: number, pause: number, scope: TrafficScope = {}): TrafficReading {
  const { value, ...loaded } = useLoaded(() => api.traffic(length, scope), JSON.stringify([length, scope]), pause);
  return typeof value === "string" ? { ...loaded, unavailable: value } : { ...loaded, value };
}

export const useTraffic = (api: Api, span: Span, scope?: TrafficScope): TrafficReading =>
  useTrafficOver(api, SPANS[span], PAUSES[span], scope);

/** When the present run of errors began, in epoch milliseconds. A clean half minute ends a run. */
export function failingSince({ total: { points }, step }: Traffic): number | undefined {
  let since: number | undefined;
  let cleanSteps = 0;
  for (const { time, errors, requests } of points.toReversed()) {
    if (errors > 0 && errors >= requests * LEAST_SHARE) [since, cleanSteps] = [time * 1000, 0];
    else if (++cleanSteps * step * 1000 >= LATELY && since) break;
  }
  return since;
}
