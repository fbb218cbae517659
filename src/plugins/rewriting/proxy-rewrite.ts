import * as z from "zod";
import { compileHeaderEdits, headerEditsSchema, headerMap } from "../../plugin-api/helpers/header-edits.ts";
import { addClientToChain, authority, joinQueries, method, splitQuery } from "../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, fields } from "../../plugin-api/index.ts";
import { patternRule, rawPatternRule, regexUriPatterns, templateRule, type UriRule } from "./uri-rule.ts";

const pairs = z
  .array(z.string())
  .min(2)
  .superRefine((texts, context) => {
    if (texts.length % 2 === 1)
      context.addIssue({ code: "custom", message: "expected pairs of pattern and replacement" });
    for (let index = 0; index < texts.length; index += 2) {
      const message = fields.regex.safeParse(texts[index]).error?.issues[0]?.message;
      if (message) context.addIssue({ code: "custom", path: [index], message });
    }
  });

const schema = z.object({
  uri: z.string().max(4096).regex(/^\//, "expected a path that starts with /").optional(),
  regex_uri: pairs.optional(),
  use_real_request_uri_unsafe: z.boolean().default(false),
  host: authority.optional(),
  method: method.optional(),
  headers: headerEditsSchema(headerMap).optional(),
});

function compileUri({
  uri,
  regex_uri: texts = [],
  use_real_request_uri_unsafe: isRaw,
}: z.output<typeof schema>): UriRule {
  if (uri !== undefined) return templateRule(uri);
  const compile = isRaw ? rawPatternRule : patternRule;
  const rules = texts.flatMap((text, index) => (index % 2 === 0 ? [compile(text, texts[index + 1] ?? "")] : []));
  return (request) => {
    for (const rule of rules) {
      const result = rule(request);
      if (result) return result;
    }
    return undefined;
  };
}

/** As in APISIX, the client ends whatever chain has been written. A header that was removed stays so. */
function endChainWithClient({ headers, clientAddress }: Exchange, before: string | null): void {
  const chain = headers.get("x-forwarded-for");
  if (chain === null || chain === before || clientAddress === undefined) return;
  // `add` has put its entries behind the client's, which moves to the end.
  if (before !== null && chain.startsWith(`${before}, `))
    headers.set("x-forwarded-for", before.slice(0, -clientAddress.length) + chain.slice(before.length + 2));
  addClientToChain(headers, clientAddress);
}

/** The parameters that templates were not shown, which authentication has yet to read. */
function hiddenParameters(query: string, shown: string): string {
  if (query === shown) return "";
  const kept = new Set(shown.split("&"));
  return query
    .split("&")
    .filter((pair) => !kept.has(pair))
    .join("&");
}

export const proxyRewrite = definePlugin({
  name: "proxy-rewrite",
  priority: 1008,
  templateFields: ["uri", "regex_uri", "headers"],
  patterns: regexUriPatterns,
  schema,
  create(config) {
    const newUri = compileUri(config);
    const editHeaders = config.headers && compileHeaderEdits(config.headers);
    return {
      rewrite(exchange) {
        const request = exchange.withoutHiddenCredentials();
        const result = newUri(request);
        // Before anything else changes, so that variables give what the client sent.
        if (editHeaders) {
          const chain = exchange.headers.get("x-forwarded-for");
          editHeaders(exchange.headers, (name) => exchange.withoutHiddenCredentials(name), result?.captures);
          endChainWithClient(exchange, chain);
        }
        if (config.host) exchange.headers.set("host", config.host);
        if (config.method) exchange.method = config.method;
        if (!result) return;
        const [path, query] = splitQuery(result.uri);
        exchange.path = path.startsWith("/") ? path : `/${path}`;
        if (result.carriesQuery) exchange.query = joinQueries(query, hiddenParameters(exchange.query, request.query));
        else if (query) exchange.query = joinQueries(query, exchange.query);
      },
    };
  },
});
