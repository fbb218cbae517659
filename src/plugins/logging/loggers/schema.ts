import * as z from "zod";
import { MAX_SECONDS } from "../../../plugin-api/helpers/index.ts";
import { fields, type Remark } from "../../../plugin-api/index.ts";
import { unknownVariablesIn } from "./format.ts";

/** More would crowd other entries out of the buffer. */
export const LARGEST_BODY = 1024 * 1024;
/** In seconds. The buffer allows an attempt no longer. */
const LONGEST_TIMEOUT = 15;

export const seconds = z.int().min(1).max(MAX_SECONDS);
export const extraHeaders = z.record(fields.headerName, fields.headerValue.min(1)).optional();

const format = z.record(z.string(), z.unknown()).optional();
const formatFields = { log_format: format, log_format_extra: format };

export const metadataSchema = z.object({ ...formatFields, max_pending_entries: z.int().min(1).default(8192) });

export const commonFields = {
  ...formatFields,
  batch_max_size: z.int().min(1).default(1000),
  inactive_timeout: seconds.default(5),
  buffer_duration: seconds.default(60),
  max_retry_count: z.int().min(0).default(0),
  retry_delay: z.int().min(0).max(MAX_SECONDS).default(1),
  name: z.string().optional(),
  ssl_verify: z.boolean().optional(),
};

/** The refusal is in APISIX's words. */
const expression = (field: string) =>
  z
    .array(z.unknown())
    .min(1)
    .superRefine((vars, context) => {
      const message = fields.condition.safeParse(vars).error?.issues[0]?.message;
      if (message)
        context.addIssue({ code: "custom", message: `failed to validate the '${field}' expression: ${message}` });
    })
    .optional();

const bodyLimit = z
  .int()
  .min(1)
  .default(512 * 1024);

export const bodyFields = {
  include_req_body: z.boolean().default(false),
  include_req_body_expr: expression("include_req_body_expr"),
  max_req_body_bytes: bodyLimit,
  include_resp_body: z.boolean().default(false),
  include_resp_body_expr: expression("include_resp_body_expr"),
  max_resp_body_bytes: bodyLimit,
};

export type LoggerConfig = z.output<z.ZodObject<typeof commonFields>> &
  Partial<z.output<z.ZodObject<typeof bodyFields>>>;
export type Metadata = z.output<typeof metadataSchema>;

/** APISIX takes a list of endpoints, or a single one under an older name. */
export function withEndpoints<Shape extends z.ZodRawShape>(address: z.ZodString, shape: Shape) {
  return z
    .object({ endpoint_addrs: z.array(address).min(1).optional(), endpoint_addr: address.optional(), ...shape })
    .refine(
      (config: { endpoint_addrs?: unknown; endpoint_addr?: unknown }) =>
        !config.endpoint_addrs !== !config.endpoint_addr,
      "expected exactly one of endpoint_addrs and endpoint_addr",
    );
}

type Written = { [Field in keyof LoggerConfig]?: LoggerConfig[Field] | undefined };

function reviewFormats(config: Pick<Written, "log_format" | "log_format_extra">): Remark[] {
  const message = "is no variable that the gateway knows, so it is left out; write one $name alone";
  const { log_format, log_format_extra } = config;
  return unknownVariablesIn({ log_format, log_format_extra }).map((path) => ({ path, message }));
}

/** What every logger's definition has. */
export const sharedDefinition = { metadataSchema, reviewMetadata: reviewFormats, onlyObserves: true };

/** `timeout` is the written one in seconds, which stands at `timeoutAt`. */
export function reviewLogger(config: Written, timeout = 0, timeoutAt = ["timeout"]): Remark[] {
  const remarks = reviewFormats(config);
  const warn = (applies: unknown, path: string[], message: string) => applies && remarks.push({ path, message });
  warn(config.log_format && config.log_format_extra, ["log_format_extra"], "has no effect beside log_format");
  for (const side of ["req", "resp"] as const) {
    const flag = `include_${side}_body` as const;
    const limit = `max_${side}_body_bytes` as const;
    warn(config[`${flag}_expr`] && !config[flag], [`${flag}_expr`], `has no effect unless ${flag} is true`);
    warn((config[limit] ?? 0) > LARGEST_BODY, [limit], `counts as ${LARGEST_BODY}, the most that an entry holds`);
  }
  const why = "as a Worker has 30 s after a response";
  warn(timeout > LONGEST_TIMEOUT, timeoutAt, `counts as ${LONGEST_TIMEOUT} s, ${why}`);
  warn(
    (config.max_retry_count ?? 0) * (config.retry_delay ?? 1) > LONGEST_TIMEOUT,
    ["max_retry_count"],
    `the later retries are made only while logged requests keep coming, ${why}`,
  );
  return remarks;
}
