import * as z from "zod";
import { emptyReply, LARGEST_HELD_BODY, textReply } from "../../../plugin-api/helpers/index.ts";
import { checkerOf, type Fault } from "../../../plugin-api/helpers/json-schema/checker.ts";
import { jsonSchema, reviewSchema } from "../../../plugin-api/helpers/json-schema/review.ts";
import { definePlugin, type Exchange, fields } from "../../../plugin-api/index.ts";
import { readBody } from "./reading.ts";
import { UnreadableBody } from "./survey.ts";
import { traitsOf } from "./traits.ts";

/** A fault's place is made of the client's own keys, which can be of any length. */
const LONGEST_PLACE = 256;

const describe = (fault: Fault | undefined): string | undefined =>
  fault?.at ? `${fault.at.slice(0, LONGEST_PLACE)}: ${fault.message}` : fault?.message;

function compileHeaderCheck(schema: object): (exchange: Exchange) => string | undefined {
  const { faultIn, parts } = checkerOf(schema, { ignoresCase: true });
  const names = [...traitsOf(parts).names];
  return (exchange) => {
    // Reading a header as a variable finds it in any spelling, and leaves the node no other.
    const named = names.flatMap((name) => {
      const value = exchange.variable(`http_${name}`);
      return value === undefined ? [] : [[name, value] as const];
    });
    return describe(faultIn(Object.fromEntries([...exchange.headers.entries(), ...named])));
  };
}

function compileBodyCheck(schema: object): (bytes: Uint8Array, exchange: Exchange) => string | undefined {
  const { faultIn, parts } = checkerOf(schema);
  const traits = traitsOf(parts);
  return (bytes, exchange) => {
    try {
      const { value, size } = readBody(bytes, exchange, traits);
      return describe(faultIn(value, size));
    } catch (error) {
      if (error instanceof UnreadableBody) return error.message;
      throw error;
    }
  };
}

export const requestValidation = definePlugin({
  name: "request-validation",
  priority: 2800,
  schema: z
    .object({
      header_schema: jsonSchema.optional(),
      body_schema: jsonSchema.optional(),
      rejected_code: fields.status.default(400),
      rejected_msg: z.string().min(1).max(256).optional(),
      max_req_body_size: z
        .int()
        .min(1)
        .default(64 * 1024 * 1024),
    })
    .refine((config) => config.header_schema || config.body_schema, "needs header_schema or body_schema"),
  review: (config) =>
    (["header_schema", "body_schema"] as const).flatMap((field) =>
      reviewSchema(config[field] ?? {}).map((remark) => ({ ...remark, path: [field, ...remark.path] })),
    ),
  create({ header_schema, body_schema, rejected_code: status, rejected_msg, max_req_body_size }) {
    const faultInHeaders = header_schema && compileHeaderCheck(header_schema);
    const faultInBody = body_schema && compileBodyCheck(body_schema);
    const limit = Math.min(max_req_body_size, LARGEST_HELD_BODY);
    const reject = (fault?: string) => {
      const text = rejected_msg ?? fault;
      return text === undefined ? emptyReply(status) : textReply(status, text);
    };

    async function checkBody(exchange: Exchange) {
      const bytes = await exchange.readBody(limit);
      if (!bytes?.length) return reject();
      const fault = faultInBody?.(bytes, exchange);
      return fault === undefined ? undefined : reject(fault);
    }

    return {
      rewrite(exchange) {
        const fault = faultInHeaders?.(exchange);
        return fault === undefined ? faultInBody && checkBody(exchange) : reject(fault);
      },
    };
  },
});
