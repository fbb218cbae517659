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
});

export const checksSchema = z
  .strictObject({
    active: activeSchema.optional(),
    passive: passiveSchema.optional(),
    all_unhealthy: z.enum(["pass", "reject"]).default("pass"),
    notify: z.strictObject({ uri: httpUri, headers: z.record(headerName, headerValue).default({}) }).optional(),
  })
  .refine((checks) => checks.active || checks.passive, "needs active or passive")
  .refine(({ passive }) => !passive?.retry || passive.mode !== undefined || passive.max_fails !== undefined, {
    path: ["passive", "retry"],
    error: "belongs to the window policy; set mode or max_fails too, or use retry_on",
  });

export type Checks = z.output<typeof checksSchema>;
export type PassiveChecks = z.output<typeof passiveSchema>;
