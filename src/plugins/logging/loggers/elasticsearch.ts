import * as z from "zod";
import { valueAt } from "../../../plugin-api/helpers/index.ts";
import { compileTemplate, definePlugin, fields } from "../../../plugin-api/index.ts";
import { call, expectStatus, mergeHeaders, parsed, rotation, textOf } from "./calls.ts";
import { createLogger } from "./logger.ts";
import {
  bodyFields,
  commonFields,
  extraHeaders,
  reviewLogger,
  seconds,
  sharedDefinition,
  withEndpoints,
} from "./schema.ts";
import { KNOWN_CONVERSIONS, strftime } from "./strftime.ts";
import type { Visit } from "./visit.ts";

const DATE_FORMAT = /(?<!\$)\{([^}]*)\}/;
const UNKNOWN_CONVERSION = new RegExp(`%[^${KNOWN_CONVERSIONS}]`);

const schema = withEndpoints(fields.httpUri.regex(/[^/]$/, "expected no slash at the end"), {
  field: z.object({ index: z.string().min(1) }),
  auth: z.object({ username: z.string().min(1), password: z.string().min(1) }).optional(),
  headers: extraHeaders,
  timeout: seconds.default(10),
  ...commonFields,
  ...bodyFields,
});

function compileIndex(text: string): (visit: Visit) => string {
  const parts = text.split(DATE_FORMAT).map((part, position) => (position % 2 ? part : compileTemplate(part)));
  return ({ request, startedAt }) =>
    parts
      .map((part) => (typeof part === "string" ? strftime(part, new Date(startedAt)) : part.render(request)))
      .join("");
}

/** A bulk request succeeds as a whole even when its entries fail. */
function shortfallIn(reply: string, lines: readonly string[]) {
  if (!/"errors"\s*:\s*true/.test(reply)) return undefined;
  const result = parsed(reply);
  const detailOf = (position: number, ...path: string[]) => valueAt(result, ["items", position, "index", ...path]);
  const statuses = lines.map((_, position) => Number(detailOf(position, "status") ?? 500));
  const again = lines.filter((_, position) => statuses[position] === 429 || Number(statuses[position]) >= 500);
  const failed = statuses.filter((status) => status >= 300).length;
  const first = statuses.findIndex((status) => status >= 300);
  const cause = `an entry got ${statuses[first]} ${String(detailOf(first, "error", "type") ?? "").slice(0, 100)}`;
  return { refused: failed - again.length, again, cause };
}

export const elasticsearchLogger = definePlugin({
  name: "elasticsearch-logger",
  priority: 413,
  schema,
  ...sharedDefinition,
  secretFields: ["auth.password", "headers"],
  templateFields: ["field"],
  review: (config) => [
    ...reviewLogger(config, config.timeout),
    ...(UNKNOWN_CONVERSION.test(config.field.index)
      ? [{ path: ["field", "index"], message: `takes only these letters after %: ${KNOWN_CONVERSIONS}`, refuses: true }]
      : []),
  ],
  create(config, setting) {
    const { auth } = config;
    const nextEndpoint = rotation(config);
    const indexOf = compileIndex(config.field.index);
    const headers = mergeHeaders(
      {
        "content-type": "application/x-ndjson",
        accept: "application/vnd.elasticsearch+json",
        authorization: auth && `Basic ${Buffer.from(`${auth.username}:${auth.password}`).toString("base64")}`,
      },
      config.headers,
    );
    let needsType: boolean | undefined;

    /** Versions 5 and 6 need a document type. A user who may only write is not told the version. */
    async function askVersion(endpoint: string, signal: AbortSignal): Promise<boolean | undefined> {
      const reply = await call(endpoint, mergeHeaders(headers, { accept: "application/json" }), null, signal);
      const version = valueAt(parsed(await textOf(reply)), ["version", "number"]);
      return reply.status >= 500 ? undefined : /^[56]\./.test(String(version));
    }

    return createLogger(config, setting, {
      timeout: config.timeout * 1000,
      // The action's start is added when the version is known.
      encode: (entry, visit) =>
        `"_index":${JSON.stringify(indexOf(visit).toWellFormed())}}}\n${JSON.stringify(entry)}\n`,
      async send(lines, signal) {
        const endpoint = nextEndpoint();
        needsType ??= await askVersion(endpoint, signal);
        const start = needsType ? '{"index":{"_type":"_doc",' : '{"index":{';
        const reply = await call(`${endpoint}/_bulk`, headers, start + lines.join(start), signal);
        expectStatus(reply, 200);
        return shortfallIn(await textOf(reply, lines.length), lines);
      },
    });
  },
});
