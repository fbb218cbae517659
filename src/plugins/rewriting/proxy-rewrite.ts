import * as z from "zod";
import { authority, method, regex } from "../../config/schemas/fields.ts";
import { joinQueries, splitQuery } from "../../http/target.ts";
import { defineBuiltin } from "../../pipeline/builtin.ts";
import { compileHeaderEdits, headerEditsSchema, headerMap } from "./header-edits.ts";
import { patternRule, rawPatternRule, templateRule, type UriRule } from "./uri-rule.ts";

const pairs = z
  .array(z.string())
  .min(2)
  .superRefine((texts, context) => {
    if (texts.length % 2 === 1)
      context.addIssue({ code: "custom", message: "expected pairs of pattern and replacement" });
    for (let index = 0; index < texts.length; index += 2) {
      const message = regex.safeParse(texts[index]).error?.issues[0]?.message;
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
  return (facts) => {
    for (const rule of rules) {
      const result = rule(facts);
      if (result) return result;
    }
    return undefined;
  };
}

export const proxyRewrite = defineBuiltin({
  name: "proxy-rewrite",
  priority: 1008,
  templateFields: ["uri", "regex_uri", "headers"],
  schema,
  create(config) {
    const newUri = compileUri(config);
    const editHeaders = config.headers && compileHeaderEdits(config.headers);
    return {
      rewrite(context) {
        const result = newUri(context);
        // Before anything else changes, so that variables give what the client sent.
        editHeaders?.(context.headers, context, result?.captures);
        if (config.host) context.headers.set("host", config.host);
        if (config.method) context.method = config.method;
        if (!result) return;
        const [path, query] = splitQuery(result.uri);
        context.path = path.startsWith("/") ? path : `/${path}`;
        if (query || result.carriesQuery) context.query = joinQueries(query, result.carriesQuery ? "" : context.query);
      },
    };
  },
});
