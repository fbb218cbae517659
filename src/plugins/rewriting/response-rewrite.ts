import * as z from "zod";
import { headerValue } from "../../config/schemas/fields.ts";
import { isIndirect, isReference } from "../../config/secrets.ts";
import { fromBase64, toBytes } from "../../http/bytes.ts";
import { isDecodable, readDecodedBody } from "../../http/decoded-body.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { DESCRIBES_BODY, type NodeReply, replaceBody } from "../../http/reply.ts";
import { isNoRoom, type RequestMemory } from "../../http/request-memory.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { defineBuiltin } from "../../pipeline/registry.ts";
import { compileHeaderEdits, headerEditsSchema } from "../../plugin-api/helpers/header-edits.ts";
import { compileCondition, compileRouteCondition, conditionSchema } from "../../routing/conditions.ts";
import { valueAt } from "../../support/json.ts";
import { describeError } from "../../support/log.ts";
import { compileFilters, filterSchema } from "./body-filters.ts";
import { askForWholeBody, isFragment, presentAsWhole } from "./whole-body.ts";

const headerLine = headerValue.regex(/^[!#$%&'*+.^_`|~0-9A-Za-z-]+:\s*\S/, 'expected "Name: value"');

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
    vars: conditionSchema.optional(),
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
async function readForFilters(reply: NodeReply, limit: number, memory: RequestMemory): Promise<Uint8Array> {
  if (!isDecodable(reply)) throw withheld("its Content-Encoding is unknown");
  const body = await readDecodedBody(reply, limit, memory).catch((error: unknown) => {
    throw isNoRoom(error) ? error : withheld(describeError(error));
  });
  if (!body) throw withheld(`it is larger than max_resp_body_size (${limit} bytes)`);
  return body;
}

export const responseRewrite = defineBuiltin({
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
    const applies = config.vars && (mayHide ? compileCondition : compileRouteCondition)(config.vars);
    const editHeaders = config.headers && compileHeaderEdits(config.headers);
    const filter =
      config.filters &&
      compileFilters(config.filters, (index) => isReference(valueAt(stored, ["filters", index, "replace"])));
    const mayApply = READS_REPLY.test(JSON.stringify(config.vars ?? [])) ? undefined : applies;
    const fixedBody = config.body === undefined ? undefined : (config.body_base64 ? fromBase64 : toBytes)(config.body);

    function finish(context: RequestContext, reply: NodeReply, body: Uint8Array | undefined): void {
      if (body) replaceBody(reply, body);
      if (body || filter) presentAsWhole(reply);
      if (config.status_code !== undefined) reply.status = config.status_code;
      editHeaders?.(reply.headers, context);
    }

    return {
      ...(filter && {
        prepare(context) {
          if (mayApply?.(context) ?? true) askForWholeBody(context.method, context.headers);
        },
      }),
      response(context, reply) {
        // Before `vars` that read the reply, since `status == 200` would let a part through unfiltered.
        if (filter && reply.status === 206 && (mayApply?.(context) ?? true)) {
          if (isFragment(reply)) throw withheld("it is only part of a body");
          presentAsWhole(reply);
        }
        if (applies && !applies(context)) return;
        if (reply.webSocket) return editHeaders?.(reply.headers, context);
        if (!filter) return finish(context, reply, fixedBody);
        if (reply.body === null) {
          // After HEAD, these describe the body before filtering.
          reply.headers.deleteMatching(DESCRIBES_BODY);
          return finish(context, reply, undefined);
        }
        const { memory } = context.body;
        return readForFilters(reply, config.max_resp_body_size, memory).then((body) => {
          memory.release(body);
          finish(context, reply, memory.holdBytes(filter(body)));
        });
      },
    };
  },
});
