import * as z from "zod";
import { headerName, headerValue, MAX_SECONDS, method } from "../../config/schemas/fields.ts";
import { toText } from "../../http/bytes.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import type { RequestBody } from "../../http/request-body.ts";
import { parsedSizeOf } from "../../http/request-memory.ts";
import { childOf, isObject } from "../../support/json.ts";
import { describeError } from "../../support/log.ts";
import { checkAgainst } from "../../validation/schema-check.ts";
import type { BatchLimits } from "./limits.ts";

/** What the batch shares is copied to each item, so this bounds the work that one body can ask for. */
const MOST_VALUES = 256;

/** Read into a Map, in which `__proto__` is a name like any other. */
function valuesByName(name: z.ZodString, text: z.ZodString) {
  const scalars = [text, z.number(), z.boolean()] as const;
  const values = z.union([...scalars, z.array(z.union(scalars))]).transform((value) => [value].flat().map(String));
  return z
    .unknown()
    .refine(isObject, { message: "wrong type: expected object", abort: true })
    .transform((source) => new Map(Object.entries(source as object)))
    .refine((source) => source.size <= MOST_VALUES && [...source.values()].flat().length <= MOST_VALUES, {
      message: `expected at most ${MOST_VALUES} values`,
    })
    .pipe(z.map(name, values))
    .optional();
}

const shared = { query: valuesByName(z.string(), z.string()), headers: valuesByName(headerName, headerValue) };

const itemSchema = z.strictObject({
  ...shared,
  path: z
    .string()
    .regex(/^\/(?![/\\])/, "expected a path on this gateway, starting with one /")
    .regex(/^\P{Cc}*$/u, "a path cannot hold a line break or control character"),
  method: method
    .refine((name) => name !== "CONNECT" && name !== "TRACE", "Workers cannot send CONNECT or TRACE")
    .default("GET"),
  body: z.string().optional(),
  version: z.literal([1, 1.1, "1", "1.0", "1.1"]).optional(),
  ssl_verify: z.boolean().optional(),
});

const batchSchema = z.object({
  ...shared,
  timeout: z
    .int()
    .min(1)
    .max(MAX_SECONDS * 1000)
    .default(30_000),
  pipeline: z.array(itemSchema).min(1),
});

export type Batch = z.output<typeof batchSchema>;
export type Item = z.output<typeof itemSchema>;

const badRequest = (message: string) => new GatewayError(400, message);

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw badRequest(`invalid request body: ${text.slice(0, 200)}, err: ${describeError(error)}`);
  }
}

/** Checks every item before any is sent, so that a mistake never leaves a batch half done. */
export async function readBatch(body: RequestBody, limits: BatchLimits): Promise<Batch> {
  const { max_body_size: maxSize, max_pipeline_items: maxItems } = limits;
  const bytes = await body.read(maxSize);
  if (!bytes) {
    const size = body.declaredLength ?? body.received;
    throw new GatewayError(413, `request size ${size} is greater than the maximum size ${maxSize} allowed`);
  }
  if (bytes.length === 0) throw badRequest("no request body, you should give at least one pipeline setting");

  body.memory.hold(body, parsedSizeOf(bytes));
  const sent = parseJson(toText(bytes));
  const items = childOf(sent, "pipeline");
  if (isObject(sent) && items === undefined)
    throw badRequest('bad request body: object matches none of the required: ["pipeline"]');
  if (Array.isArray(items) && items.length > maxItems)
    throw badRequest(`too many pipeline requests, ${items.length} exceeds the maximum of ${maxItems}`);

  const parsed = batchSchema.safeParse(sent);
  if (parsed.success) return parsed.data;
  throw badRequest(`bad request body: ${checkAgainst(batchSchema, sent, () => false).problems[0]?.text}`);
}
