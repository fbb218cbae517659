import * as z from "zod";
import { MAX_SECONDS } from "../../../plugin-api/helpers/index.ts";
import { fields } from "../../../plugin-api/index.ts";

const ROOT_SAMPLERS = ["always_on", "always_off", "trace_id_ratio"] as const;
const fraction = z.number().default(0);
const seconds = z.number().positive().max(MAX_SECONDS);

const root = z.object({
  name: z.enum(ROOT_SAMPLERS).default("always_off"),
  options: z.object({ fraction }).prefault({}),
});

export const schema = z.object({
  sampler: z
    .object({
      name: z.enum([...ROOT_SAMPLERS, "parent_base"]).default("always_off"),
      options: z.object({ fraction, root: root.prefault({}) }).prefault({}),
    })
    .prefault({}),
  additional_attributes: z.array(z.string().min(1)).default([]),
  additional_header_prefix_attributes: z.array(z.string().min(1)).default([]),
});

export const TRACES_PATH = "/v1/traces";
export const DEFAULT_ADDRESS = "127.0.0.1:4318";

export function exportUrlOf(address: string): string {
  const base = (address.includes("://") ? "" : "http://") + address.replace(/\/$/, "");
  return base.endsWith(TRACES_PATH) ? base : base + TRACES_PATH;
}

const address = z
  .string()
  .min(1)
  .refine(
    (text) => !text.includes("?") && fields.httpUri.safeParse(exportUrlOf(text)).success,
    "expected host:port, or an http:// or https:// URI with no user name, query or fragment",
  );

export const metadataSchema = z.object({
  trace_id_source: z.enum(["random", "x-request-id"]).default("random"),
  resource: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).default({}),
  collector: z
    .object({
      address: address.default(DEFAULT_ADDRESS),
      request_timeout: seconds.default(3),
      request_headers: z.record(fields.headerName, z.union([fields.headerValue, z.number(), z.boolean()])).default({}),
    })
    .prefault({}),
  batch_span_processor: z
    .object({
      max_queue_size: z.int().min(1).default(2048),
      max_export_batch_size: z.int().min(1).default(256),
      batch_timeout: seconds.default(5),
      inactive_timeout: seconds.optional(),
      drop_on_queue_full: z.boolean().default(true),
    })
    .prefault({}),
  set_ngx_var: z.boolean().optional(),
});

export type Config = z.output<typeof schema>;
export type Metadata = z.output<typeof metadataSchema>;
