import * as z from "zod";
import { addedField } from "../../plugin-api/helpers/added-field.ts";
import { childOf, deleteHeaders, emptyReply } from "../../plugin-api/helpers/index.ts";
import { compileRegex, definePlugin, fields, type HeaderList } from "../../plugin-api/index.ts";

const EVERY_METHOD = "GET,POST,PUT,DELETE,PATCH,HEAD,OPTIONS,CONNECT,TRACE";
const SENT_ORIGIN = Symbol("Origin as the client sent it");

const CORS_HEADER = /^(?:access-control-.*|timing-allow-origin)$/;

const origins = fields.headerValue.regex(
  /^(?:\*\*?|(?:null|[\w+.-]+:\/\/[^,\s]+)(?:,(?:null|[\w+.-]+:\/\/[^,\s]+))*)$/,
  "expected *, ** or origins such as https://example.com, with commas and no spaces between them",
);
const patterns = z.array(fields.regex).min(1);

const strictness = addedField("strict", z.boolean(), "expected true or false");

const settings = z.object({
  allow_origins: origins.optional(),
  allow_methods: fields.headerValue.default("*"),
  allow_headers: fields.headerValue.default("*"),
  expose_headers: fields.headerValue.optional(),
  max_age: z.int().min(-1).default(5),
  allow_credential: z.boolean().default(false),
  allow_origins_by_regex: patterns.optional(),
  allow_origins_by_metadata: z.array(z.string().min(1)).min(1).optional(),
  timing_allow_origins: origins.optional(),
  timing_allow_origins_by_regex: patterns.optional(),
  strict: strictness.schema,
});

type Config = z.output<typeof settings>;

/** `allow_origins` as far as it has effect: patterns replace it, and a metadata list ends its `*`. */
function listedOrigins(config: Config): string | undefined {
  const { allow_origins: listed = "*" } = config;
  return config.allow_origins_by_regex || (config.allow_origins_by_metadata && listed === "*") ? undefined : listed;
}

const schema = settings.superRefine((config, context) => {
  if (!config.allow_credential) return;
  const listed = listedOrigins(config);
  const { allow_methods, allow_headers, expose_headers, timing_allow_origins } = config;
  if ([listed, allow_methods, allow_headers, expose_headers, timing_allow_origins].includes("*"))
    context.addIssue({
      code: "custom",
      message: "you can not set '*' for other option when 'allow_credential' is true",
    });
  else if (listed === "**") {
    const message = "'**' with 'allow_credential' would let any site act as your users; list the origins";
    context.addIssue({ code: "custom", path: ["allow_origins"], message });
  }
});

/** What to answer an origin with, if it is allowed. */
type OriginRule = (origin: string | null) => string | undefined;

function compileOriginRule(lists: readonly (string | undefined)[], sources: readonly string[] = []): OriginRule {
  const listed = new Set(lists.flatMap((list) => list?.split(",") ?? []));
  if (listed.has("*")) return () => "*";
  if (listed.has("**")) return (origin) => origin ?? "*";
  const expressions = sources.map((source) => compileRegex(source));
  return (origin) =>
    origin !== null && (listed.has(origin) || expressions.some((expression) => expression.test(origin)))
      ? origin
      : undefined;
}

function addVary(headers: HeaderList, name: string): void {
  const present = headers.get("vary")?.toLowerCase().split(",");
  if (!present?.some((other) => other.trim() === name.toLowerCase())) headers.append("vary", name);
}

/** https://fetch.spec.whatwg.org/#cors-preflight-request */
const isPreflight = (headers: HeaderList) => headers.has("origin") && headers.has("access-control-request-method");

export const cors = definePlugin({
  name: "cors",
  priority: 4000,
  schema,
  metadataSchema: z.object({ allow_origins: z.record(z.string(), origins).optional() }),
  review: strictness.review,
  create(config, { metadata }) {
    const { allow_credential: hasCredentials, timing_allow_origins_by_regex: timingPatterns, strict } = config;
    const sharedLists = (config.allow_origins_by_metadata ?? [])
      .map((key) => childOf(metadata()?.allow_origins, key) as string | undefined)
      // The metadata is written apart from the route, so the schema cannot refuse this pairing.
      .filter((list) => !(hasCredentials && list?.startsWith("*")));
    const lists = [listedOrigins(config), ...sharedLists];
    const timingList = timingPatterns ? undefined : config.timing_allow_origins;
    const allowOrigin = compileOriginRule(lists, config.allow_origins_by_regex);
    const allowTiming = compileOriginRule([timingList], timingPatterns);
    const dependsOnOrigin = !lists.includes("*") || timingPatterns !== undefined || (timingList ?? "*") !== "*";
    const echoesHeaders = config.allow_headers === "**";

    const fixed = Object.entries({
      "access-control-allow-methods": config.allow_methods === "**" ? EVERY_METHOD : config.allow_methods,
      "access-control-allow-headers": echoesHeaders ? undefined : config.allow_headers,
      "access-control-max-age": String(config.max_age),
      "access-control-expose-headers": config.expose_headers,
      "access-control-allow-credentials": hasCredentials ? "true" : undefined,
    }).filter((entry): entry is [string, string] => Boolean(entry[1]));

    return {
      rewrite(exchange) {
        // Kept, because proxy-rewrite may give the upstream another.
        if (dependsOnOrigin) exchange.state.set(SENT_ORIGIN, exchange.headers.get("origin"));
        const answers = exchange.method === "OPTIONS" && (!strict || isPreflight(exchange.headers));
        return answers ? emptyReply(200) : undefined;
      },
      response(exchange, { headers }) {
        if (strict) deleteHeaders(headers, CORS_HEADER);
        let origin: string | null = null;
        if (dependsOnOrigin) {
          const sent = exchange.state.get(SENT_ORIGIN) as string | null | undefined;
          origin = sent === undefined ? exchange.headers.get("origin") : sent;
          addVary(headers, "Origin");
        }
        const timing = allowTiming(origin);
        if (timing !== undefined) headers.set("timing-allow-origin", timing);
        const allowed = allowOrigin(origin);
        if (allowed === undefined) return;
        headers.set("access-control-allow-origin", allowed);
        for (const [name, value] of fixed) headers.set(name, value);
        const requested = echoesHeaders && exchange.headers.get("access-control-request-headers");
        if (!requested) return;
        headers.set("access-control-allow-headers", requested);
        addVary(headers, "Access-Control-Request-Headers");
      },
    };
  },
});
