import * as z from "zod";
import { emptyReply, escapeUnsafe, joinQueries, splitQuery, withQuery } from "../../plugin-api/helpers/index.ts";
import { compileSiteCheck } from "../../plugin-api/helpers/site-check.ts";
import { definePlugin, type Exchange, fields } from "../../plugin-api/index.ts";
import { patternRule, regexUriPatterns, templateRule } from "./uri-rule.ts";

const schema = z
  .object({
    uri: fields.headerValue.min(1).optional(),
    regex_uri: z.tuple([fields.regex, fields.headerValue]).optional(),
    http_to_https: z.boolean().optional(),
    ret_code: fields.status.default(302),
    encode_uri: z.boolean().default(false),
    append_query_string: z.boolean().default(false),
  })
  .refine(
    ({ uri, regex_uri, http_to_https }) =>
      [uri, regex_uri, http_to_https].filter(Boolean).length === 1 || (http_to_https === false && !uri && !regex_uri),
    "needs exactly one of uri, regex_uri and http_to_https",
  )
  .refine(
    (config) => !(config.http_to_https && config.append_query_string),
    "only one of http_to_https and append_query_string can be set",
  );

function toHttps({ original: { method, scheme, host, path, query } }: Exchange) {
  if (scheme === "https") return undefined;
  const location = `https://${host}${withQuery(path, query)}`;
  return emptyReply(method === "GET" || method === "HEAD" ? 301 : 308, { location });
}

export const redirect = definePlugin({
  name: "redirect",
  priority: 900,
  templateFields: ["uri", "regex_uri"],
  patterns: regexUriPatterns,
  schema,
  create(config) {
    const { regex_uri: pair } = config;
    const template = config.uri ?? pair?.[1];
    if (template === undefined) return config.http_to_https ? { rewrite: toHttps } : {};
    const rule = pair ? patternRule(...pair) : templateRule(template);
    const namesHost = template.startsWith("//");
    const checkSite = compileSiteCheck(template);

    return {
      rewrite(exchange) {
        const request = exchange.withoutHiddenCredentials();
        const result = rule(request);
        if (!result) return undefined;
        // A value that starts with a slash must not turn `/$value` into another site's address.
        const [target = "", ...fragment] = (namesHost ? result.uri : result.uri.replace(/^\/+/, "/")).split("#");
        const [path, query] = splitQuery(target);
        const added = config.append_query_string && !result.carriesQuery ? request.query : "";
        const parts = [withQuery(path, joinQueries(query, added)), ...fragment];
        const location = (config.encode_uri ? parts.map(escapeUnsafe) : parts).join("#");
        // A pattern that matches further in leaves the start of the path, and so the site, as it was.
        if (namesHost || !location.startsWith("/")) checkSite?.(location, request, result.captures);
        return emptyReply(config.ret_code, { location: location || "/" });
      },
    };
  },
});
