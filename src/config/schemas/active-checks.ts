import * as z from "zod";
import { toBytes } from "../../http/bytes.ts";
import { authority, headerValue, MAX_SECONDS, port, seconds, status } from "./fields.ts";

/** How much of a reply is searched for `expected_body`. */
export const SEARCHED_BYTES = 16 * 1024;

/** Durable Objects' location hints. The runtime takes any string and ignores one that it does not know. */
const REGIONS = ["wnam", "enam", "sam", "weur", "eeur", "apac", "apac-ne", "apac-se", "oc", "afr", "me"] as const;
export type Region = (typeof REGIONS)[number];

const USUAL_SUCCESSES = [...Array.from({ length: 100 }, (_, index) => 200 + index), 302];

const uniqueList = <Item extends z.ZodType>(item: Item) =>
  z
    .array(item)
    .min(1)
    .refine((list) => new Set(list).size === list.length, "expected unique items");

export const statuses = (defaults: number[]) => uniqueList(status).default(defaults);

export const threshold = (least: number, value: number) => z.int().min(least).max(254).default(value);
const interval = z.int().min(1).max(MAX_SECONDS).default(1);
export const probeType = z.enum(["http", "https", "tcp"]).default("http");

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
    expected_body: z
      .string()
      .min(1)
      .refine((text) => toBytes(text).length <= SEARCHED_BYTES, "is longer than the 16 KB in which it must occur")
      .optional(),
    regions: uniqueList(z.enum(REGIONS)).optional(),
    always: z.boolean().default(false),
    idle_timeout: seconds.default(600),
    healthy: z
      .strictObject({ interval, http_statuses: uniqueList(status).optional(), successes: threshold(1, 2) })
      .prefault({}),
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
  })
  .refine((probe) => probe.expected_body === undefined || (probe.type !== "tcp" && probe.http_method !== "HEAD"), {
    path: ["expected_body"],
    error: "a tcp probe or a HEAD request gets no body to search",
  })
  .transform(({ healthy, ...probe }) => {
    const isUnlisted = (code: number) => !probe.unhealthy.http_statuses.includes(code);
    const http_statuses = healthy.http_statuses ?? USUAL_SUCCESSES.filter(isUnlisted);
    return { ...probe, healthy: { ...healthy, http_statuses } };
  });

export type ActiveChecks = z.output<typeof activeSchema>;
