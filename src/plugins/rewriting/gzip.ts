import * as z from "zod";
import { deleteHeaders } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, type OutgoingResponse } from "../../plugin-api/index.ts";

const STATUSES = [200, 403, 404];
const ABOUT_PLAIN_BYTES = /^(?:content-length|accept-ranges|content-md5|(?:content-|repr-)?digest)$/;

const schema = z.object({
  types: z.union([z.array(z.string().min(1)).min(1), z.literal("*")]).default(["text/html"]),
  min_length: z.int().min(1).default(20),
  vary: z.boolean().default(false),
  comp_level: z.int().min(1).max(9).optional(),
  http_version: z.literal([1.1, 1]).optional(),
  buffers: z
    .object({ number: z.int().min(1), size: z.int().min(1) })
    .partial()
    .optional(),
});

/** RFC 9110, section 12.5.3: a coding's own entry outweighs `*`, and `q=0` refuses. */
function acceptsGzip({ request, headers }: Exchange): boolean {
  // The client's own words come first, as a plugin may have changed what the node is offered.
  const own = request?.cf ? request.cf.clientAcceptEncoding : request && (request.headers.get("accept-encoding") ?? "");
  const entries = (typeof own === "string" ? own : (headers.get("accept-encoding") ?? ""))
    .toLowerCase()
    .replace(/\s/g, "")
    .split(",");
  const entryFor = (coding: string) => entries.find((entry) => entry.split(";")[0] === coding);
  const entry = entryFor("gzip") ?? entryFor("*");
  return entry !== undefined && !/;q=0(?:\.0*)?$/.test(entry);
}

/** To look at an upstream's body would take it off the runtime's fast path, even if it is then left alone. */
function lengthOf(reply: OutgoingResponse): number {
  const declared = reply.headers.get("content-length");
  if (declared !== null) return Number(declared);
  return !reply.isFromUpstream && reply.body instanceof Uint8Array ? reply.body.length : Number.POSITIVE_INFINITY;
}

// An `import` would load it at every isolate's start.
const gzipSync = (bytes: Uint8Array) => process.getBuiltinModule("node:zlib").gzipSync(bytes);

function compress(reply: OutgoingResponse): void {
  const { body, headers } = reply;
  if (body === null) return;
  reply.body = body instanceof Uint8Array ? gzipSync(body) : body.pipeThrough(new CompressionStream("gzip"));
  deleteHeaders(headers, ABOUT_PLAIN_BYTES);
  headers.set("content-encoding", "gzip");
  const etag = headers.get("etag");
  if (etag?.startsWith('"')) headers.set("etag", `W/${etag}`);
}

export const gzip = definePlugin({
  name: "gzip",
  // APISIX has 995, but nginx compresses only once every plugin has had the body.
  priority: -2000,
  schema,
  review: (config) =>
    (["comp_level", "http_version", "buffers"] as const)
      .filter((field) => config[field] !== undefined)
      .map((field) => ({ path: [field], message: "has no effect, as the runtime decides it; leave it out" })),
  create(config) {
    const types = new Set([config.types].flat().map((type) => type.toLowerCase()));
    return {
      response(exchange, reply) {
        const { headers } = reply;
        const type = headers.get("content-type")?.replace(/;.*/, "").trim().toLowerCase();
        // The compressor holds bytes back, which would delay each event.
        if (!type || type === "text/event-stream" || !(types.has(type) || types.has("*"))) return;
        if (lengthOf(reply) < config.min_length) return;
        if (config.vary && !/\*|\baccept-encoding\b/i.test(headers.get("vary") ?? ""))
          headers.append("vary", "Accept-Encoding");
        const mayChange =
          !headers.has("content-encoding") && !/\bno-transform\b/i.test(headers.get("cache-control") ?? "");
        if (mayChange && STATUSES.includes(reply.status) && acceptsGzip(exchange)) compress(reply);
      },
    };
  },
});
