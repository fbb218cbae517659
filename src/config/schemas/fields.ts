import * as z from "zod";
import { HEADER_NAME, NOT_IN_HEADER_VALUE } from "../../http/header-map.ts";
import { isAddressRange } from "../../support/addresses.ts";
import { describeError } from "../../support/log.ts";
import { compileRegex } from "../../support/regex.ts";
import { isIndirect } from "../secrets.ts";

/** No URL could name `.` or `..`. */
const ID_PATTERN = /^(?!\.\.?$)[a-zA-Z0-9_.-]{1,64}$/;

export const id = z.union([z.string().regex(ID_PATTERN), z.int().min(1)]);

const METHODS = ["GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE", "PURGE"] as const;
export const method = z.enum(METHODS);

export const status = z.int().min(200).max(599);
export const port = z.int().min(1).max(65535);

/** Timers take 32 bits of milliseconds, so lengths of time stay well below that. */
export const MAX_SECONDS = 86_400;
export const seconds = z.number().positive().max(MAX_SECONDS);

export const addressRange = z.string().refine(isAddressRange, "expected an IPv4 or IPv6 address, or a CIDR range");

/** A value for the Host header. */
export const authority = z
  .string()
  .regex(
    /^(?:[\w.-]{1,253}|\[[0-9a-fA-F:.]+\])(?::\d{1,5})?$/,
    "expected a host name or address, with or without a port",
  );

export const headerName = z.string().regex(HEADER_NAME, "expected a header name");
export const headerValue = z
  .string()
  .refine((value) => !NOT_IN_HEADER_VALUE.test(value), "a header cannot hold a line break or control character");

export const regex = z.string().superRefine((pattern, context) => {
  try {
    compileRegex(pattern);
  } catch (error) {
    context.addIssue({ code: "custom", message: describeError(error) });
  }
});

function isHttpUri(text: string): boolean {
  const url = /^https?:\/\/[^/]/i.test(text) ? URL.parse(text) : null;
  return url !== null && url.username === "" && url.password === "" && url.hash === "";
}

export const httpUri = z
  .string()
  .refine(
    (text) => isIndirect(text) || isHttpUri(text),
    "expected an http:// or https:// URI with no user name or fragment",
  );

/** An APISIX field that this gateway lacks. It is refused, since ignoring it would change behaviour. */
export function unsupported(reason: string) {
  return z.never({ error: `not supported: ${reason}` }).optional();
}

/** Accepted for APISIX's sake; the write's reply warns that the platform decides these. */
export const connectionFields = {
  ssl_verify: z.boolean().optional(),
  keepalive: z.boolean().optional(),
  keepalive_timeout: z.int().min(1000).optional(),
  keepalive_pool: z.int().min(1).optional(),
};

export const timestamps = { create_time: z.int().optional(), update_time: z.int().optional() };

export const descriptive = {
  name: z.string().min(1).max(256).optional(),
  desc: z.string().max(256).optional(),
  labels: z
    .record(z.string(), z.string().regex(/^\S{1,256}$/, "expected 1 to 256 characters without white space"))
    .optional(),
};

/** Each plugin's configuration is checked by that plugin's own schema. */
export const plugins = z.record(z.string(), z.record(z.string(), z.unknown()));

export const timeouts = z.strictObject({ connect: seconds, send: seconds, read: seconds });
