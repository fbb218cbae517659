import * as z from "zod";
import { activeSchema, probeType, statuses, threshold } from "./active-checks.ts";
import { headerName, headerValue, httpUri, seconds } from "./fields.ts";

const PASSIVE_SUCCESSES = [
  200, 201, 202, 203, 204, 205, 206, 207, 208, 226, 300, 301, 302, 303, 304, 305, 306, 307, 308,
];

export const passiveSchema = z.strictObject({
  type: probeType,
  healthy: z.strictObject({ http_statuses: statuses(PASSIVE_SUCCESSES), successes: threshold(0, 5) }).prefault({}),
  unhealthy: z
    .strictObject({
      http_statuses: statuses([429, 500, 503]),
      http_failures: threshold(0, 5),
      tcp_failures: threshold(0, 2),
      timeouts: threshold(0, 7),
    })
    .prefault({}),
  fail_timeout: seconds.default(10),
  mode: z.enum(["shared-dict", "round-robin", "disabled"]).optional(),
  max_fails: z.int().min(1).max(254).optional(),
  retry: z.boolean().optional(),
  /** lua-resty-etcd's name for the memory that its workers share. Setting it chooses `shared-dict`. */
  shm_name: z.string().min(1).optional(),
});

const outliersSchema = z
  .strictObject({
    error_margin_percent: z.number().positive().max(100).default(5),
    latency_factor: z.number().min(1.5).default(3),
    ejection_time: seconds.default(10),
    max_ejection_time: seconds.optional(),
    max_ejected_percent: z.number().positive().max(50).default(50),
  })
  .refine((fields) => (fields.max_ejection_time ?? Number.POSITIVE_INFINITY) >= fields.ejection_time, {
    path: ["max_ejection_time"],
    error: "cannot be less than ejection_time",
  })
  .transform((fields) => ({
    ...fields,
    max_ejection_time: fields.max_ejection_time ?? Math.max(300, fields.ejection_time),
  }));

type PassiveInput = z.input<typeof passiveSchema>;
export type PassiveMode = NonNullable<PassiveInput["mode"]>;

/** The window policy's mode, or undefined where APISIX's thresholds apply. It reads the fields as they were written. */
export function windowModeOf(passive: PassiveInput = {}): PassiveMode | undefined {
  if (passive.mode !== undefined) return passive.mode;
  if (passive.shm_name !== undefined || passive.max_fails !== undefined) return "shared-dict";
  const hasThresholds = passive.healthy !== undefined || passive.unhealthy !== undefined;
  // This is how lua-resty-etcd's users ask for its default mode.
  return passive.retry || (passive.retry === false && !hasThresholds) ? "round-robin" : undefined;
}

export const checksSchema = z
  .strictObject({
    active: activeSchema.optional(),
    passive: passiveSchema.optional(),
    outliers: outliersSchema.optional(),
    all_unhealthy: z.enum(["pass", "reject"]).default("pass"),
    notify: z.strictObject({ uri: httpUri, headers: z.record(headerName, headerValue).default({}) }).optional(),
  })
  .refine(
    (checks) => checks.active || checks.passive || checks.outliers,
    "needs active or passive checks, or outliers",
  );

export type Checks = z.output<typeof checksSchema>;
export type PassiveChecks = z.output<typeof passiveSchema>;
export type OutlierChecks = z.output<typeof outliersSchema>;
