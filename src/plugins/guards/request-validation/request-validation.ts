import type { Schema } from "@cfworker/json-schema";
import * as z from "zod";
import { describeError, emptyReply, LARGEST_HELD_BODY, textReply } from "../../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields } from "../../../plugin-api/index.ts";
import { type Checker, checkerOf } from "./checker.ts";
import { jsonSchema } from "./json-schema.ts";
import { readBody, recordOf, UnreadableBody } from "./reading.ts";

const usableSchema = z.record(z.string(), z.unknown()).superRefine((schema, context) => {
  const issues = jsonSchema.safeParse(schema).error?.issues ?? [];
  for (const { path, message } of issues) context.addIssue({ code: "custom", path, message });
  if (issues.length > 0) return;
  try {
    const { faultIn } = checkerOf(schema as Schema);
    for (const sample of [recordOf([]), [], "", 0, null]) faultIn(sample);
  } catch (error) {
    const message = error instanceof RangeError ? "its references go round in a circle" : describeError(error);
    context.addIssue({ code: "custom", message });
  }
});

function faultInHeaders(exchange: Exchange, { names, faultIn }: Checker): string | undefined {
  // Reading a header as a variable finds it in any spelling, and leaves the node no other.
  const named = names.flatMap((name) => {
    const value = exchange.variable(`http_${name}`);
    return value === undefined ? [] : [[name, value] as const];
  });
  return faultIn(recordOf([...exchange.headers.entries(), ...named]));
}

function faultInBody(bytes: Uint8Array, exchange: Exchange, checker: Checker): string | undefined {
  try {
    return checker.faultIn(readBody(bytes, exchange, checker));
  } catch (error) {
    if (error instanceof UnreadableBody) return error.message;
    throw error;
  }
}

export const requestValidation = definePlugin({
  name: "request-validation",
  priority: 2800,
  schema: z
    .object({
      header_schema: usableSchema.optional(),
      body_schema: usableSchema.optional(),
      rejected_code: fields.status.default(400),
      rejected_msg: z.string().min(1).max(256).optional(),
      max_req_body_size: z
        .int()
        .min(1)
        .default(64 * 1024 * 1024),
    })
    .refine((config) => config.header_schema || config.body_schema, "needs header_schema or body_schema"),
  create({ header_schema, body_schema, rejected_code: status, rejected_msg, max_req_body_size }) {
    const headers = header_schema && checkerOf(header_schema as Schema, { ignoresCase: true });
    const body = body_schema && checkerOf(body_schema as Schema);
    const limit = Math.min(max_req_body_size, LARGEST_HELD_BODY);
    const reject = (fault?: string) => {
      const text = rejected_msg ?? fault;
      return text === undefined ? emptyReply(status) : textReply(status, text);
    };

    async function checkBody(exchange: Exchange, checker: Checker) {
      const bytes = await exchange.readBody(limit);
      if (!bytes?.length) return reject();
      const fault = faultInBody(bytes, exchange, checker);
      return fault === undefined ? undefined : reject(fault);
    }

    return {
      rewrite(exchange) {
        const fault = headers && faultInHeaders(exchange, headers);
        return fault === undefined ? body && checkBody(exchange, body) : reject(fault);
      },
    };
  },
});
