import * as z from "zod";
import { authority, headerName, headerValue, httpUri, MAX_SECONDS, port, seconds, status } from "./fields.ts";

const statuses = (defaults: number[]) =>
  z
    .array(status)
    .min(1)
    .refine((list) => new Set(list).size === list.length, "expected unique items")
    .default(defaults);

const threshold = (least: number, value: number) => z.int().min(least).max(254).default(value);
const interval = z.int().min(1).max(MAX_SECONDS).default(1);
const probeType = z.enum(["http", "https", "tcp"]).default("http");

export const activeSchema = z
  .strictObject({
    type: probeType,
    timeout: seconds.default(1),
    concurrency: z.int().min(1).default(10),
    host: authority.optional(),
    port: port.optional(),
    http_path: z
      .string()
      .regex(/^\/[!-~]*$/, "expected a path that starts with / and has no spaces")
      .default("/"),
    http_method: z.enum(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PURGE", "TRACE"]).default("GET"),
    http_req_body: z.string().max(65_536).default(""),
    https_verify_certificate: z.boolean().default(true),
    req_headers: z
      .array(headerValue.regex(/^[!#$%&'*+.^_`|~\w-]+:/, 'expected "Name: value"'))
      .min(1)
      .optional(),
    always: z.boolean().default(false),
    idle_timeout: seconds.default(600),
    healthy: z.strictObject({ interval, http_statuses: statuses([200, 302]), successes: threshold(1, 2) }).prefault({}),
    unhealthy: z
      .strictObject({
        interval,
        http_statuses: statuses([429, 404, 500, 501, 502, 503, 504, 505]),
        http_failures: threshold(1, 5),
        tcp_failures: threshold(1, 2),
        timeouts: threshold(1, 3),
      })
      .prefault({}),
  })
  .refine((probe) => probe.http_req_body === "" || !["GET", "HEAD"].includes(probe.http_method), {
    path: ["http_req_body"],
    error: "Workers cannot send a body with GET or HEAD; set http_method",
  });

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
export type ActiveChecks = z.output<typeof activeSchema>;
export type PassiveChecks = z.output<typeof passiveSchema>;
