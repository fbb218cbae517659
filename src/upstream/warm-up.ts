import type { Upstream } from "../config/schemas/upstream.ts";

/**
 * The part of its weight that a node has, in a slow start that began at `startedAt`. This is APISIX's curve without
 * its rounding to whole weights, under which a weight of 1 would never ramp.
 */
export function warmth(settings: NonNullable<Upstream["warm_up_conf"]>, startedAt: number, now: number): number {
  const { slow_start_time_seconds: duration, min_weight_percent: least, interval = 1, aggression = 1 } = settings;
  if (startedAt === 0 || now - startedAt >= duration * 1000) return 1;
  // Steps fall on the clock's boundaries, so every isolate takes them together.
  const elapsed = (now - (now % (interval * 1000)) - startedAt) / 1000;
  return Math.max(least / 100, (Math.max(elapsed, 1) / duration) ** (1 / aggression));
}
