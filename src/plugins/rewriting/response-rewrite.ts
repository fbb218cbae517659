import * as z from "zod";
import { compileHeaderEdits, headerEditsSchema } from "../../plugin-api/helpers/header-edits.ts";
import {
  DESCRIBES_BODY,
  deleteHeaders,
  describeError,
  fromBase64,
  isIndirect,
  isNoRoom,
  isReference,
  replaceBody,
  toBytes,
  valueAt,
} from "../../plugin-api/helpers/index.ts";
import {
  compileCondition,
  definePlugin,
  type Exchange,
  fields,
  GatewayError,
  hooks,
  type OutgoingResponse,
} from "../../plugin-api/index.ts";
import { compileFilters, filterSchema } from "./body-filters.ts";
import { askForWholeBody, isFragment, presentAsWhole } from "./whole-body.ts";

const headerLine = fields.headerValue.regex(/^[!#$%&'*+.^_`|~0-9A-Za-z-]+:\s*\S/, 'expected "Name: value"');

const schema = z
  .object({
    status_code: z.int().min(200).max(598).optional(),
    body: z.string().optional(),
    body_base64: z.boolean().default(false),
    filters: z.array(filterSchema).min(1).optional(),
    /** Filtering holds several copies of a body, in an isolate of 128 MB. */
    max_resp_body_size: z
      .int()
      .min(1)
      .default(8 * 1024 * 1024),
    headers: headerEditsSchema(z.array(headerLine)).optional(),
    vars: fields.condition.optional(),
  })
  .refine((config) => config.body === undefined || !config.filters, "only one of body and filters is allowed")
  .refine((config) => !config.body_base64 || /^[A-Za-z0-9+/]*={0,2}$/.test(config.body ?? ""), {
    path: ["body"],
    message: "invalid base64 content",
  });

/** Padding may be left out, but no encoder leaves one character over, or pads to another length. */
function isWholeBase64(text: string): boolean {
  return text.endsWith("=") ? text.length % 4 === 0 : text.length % 4 !== 1;
}

/** Finds, in `vars` as JSON, a variable that has no value until the reply has come. */
const READS_REPLY = /\["(?:status"|upstream_|balancer_ip")/;

const withheld = (cause: string) => new GatewayError(502, "the upstream's reply could not be rewritten", cause);

/** A body that cannot be filtered is withheld, since the filters may be there to hide something. */
async function readForFilters(exchange: Exchange, reply: OutgoingResponse, limit: number): Promise<Uint8Array> {
  const body = await exchange.readResponseBody(reply, limit).catch((error: unknown) => {
    throw isNoRoom(error) ? error : withheld(describeError(error));
  });
  if (!body) throw withheld(`it is larger than max_resp_body_size (${limit} bytes)`);
  return body;
}

export const responseRewrite = definePlugin({
  name: "response-rewrite",
  priority: 899,
  templateFields: ["headers"],
  schema,
  review({ body, body_base64: isBase64 }) {
    if (!isBase64 || (body !== undefined && (isIndirect(body) || isWholeBase64(body)))) return [];
    const message =
      body === undefined
        ? "is needed when body_base64 is true"
        : "invalid base64 content: its length or padding is wrong";
    return [{ path: ["body"], message, refuses: true }];
  },
  create(config, { stored }) {
    const mayHide = config.filters !== undefined || config.body !== undefined;
    const applies = config.vars && compileCondition(config.vars, { guards: mayHide });
    const editHeaders = config.headers && compileHeaderEdits(config.headers);
    const filter =
      config.filters &&
      compileFilters(config.filters, (index) => isReference(valueAt(stored, ["filters", index, "replace"])));
    const mayApply = READS_REPLY.test(JSON.stringify(config.vars ?? [])) ? undefined : applies;
    const fixedBody = config.body === undefined ? undefined : (config.body_base64 ? fromBase64 : toBytes)(config.body);

    function finish(exchange: Exchange, reply: OutgoingResponse, body: Uint8Array | undefined): void {
      if (body) replaceBody(reply, body);
      if (body || filter) presentAsWhole(reply);
      if (config.status_code !== undefined) reply.status = config.status_code;
      editHeaders?.(reply.headers, exchange);
    }

    return {
      ...(filter && {
        [hooks.prepare](exchange) {
          if (mayApply?.(exchange) ?? true) askForWholeBody(exchange.method, exchange.headers);
        },
      }),
      response(exchange, reply) {
        // Before `vars` that read the reply, since `status == 200` would let a part through unfiltered.
        if (filter && reply.status === 206 && (mayApply?.(exchange) ?? true)) {
          if (isFragment(reply)) throw withheld("it is only part of a body");
          presentAsWhole(reply);
        }
        if (applies && !applies(exchange)) return;
        if (reply.webSocket) return editHeaders?.(reply.headers, exchange);
        if (!filter) return finish(exchange, reply, fixedBody);
        if (reply.body === null) {
          // After HEAD, these describe the body before filtering.
          deleteHeaders(reply.headers, DESCRIBES_BODY);
          return finish(exchange, reply, undefined);
        }
        return readForFilters(exchange, reply, config.max_resp_body_size).then((body) => {
          exchange.memory.release(body);
          const filtered = filter(body);
          exchange.memory.hold(filtered, filtered.length);
          finish(exchange, reply, filtered);
        });
      },
    };
  },
});
