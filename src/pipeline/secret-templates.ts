import { SEALED_MARK } from "../config/keyring.ts";
import { referenceIn, unseal } from "../config/secrets.ts";
import type { Bindings } from "../env.ts";
import type { Plugin } from "../plugin-api/index.ts";
import { asLiteral, withUnknownNamesLiteral } from "../routing/template.ts";
import { childOf, type JsonObject, mapStrings, valueAt } from "../support/json.ts";

/**
 * Escapes the dollar signs of secrets in a plugin's revealed templates. What a reference stands for is plain text.
 * An encrypted value may be a template, such as `Bearer $arg_token`, so there only what names nothing is escaped.
 */
export function withLiteralSecrets(plugin: Plugin, config: unknown, stored: JsonObject, env: Bindings): unknown {
  const fields = plugin.templateFields?.filter((field) => childOf(stored, field) !== undefined) ?? [];
  if (fields.length === 0) return config;
  const protect = (field: string) =>
    mapStrings(childOf(config, field), (text, path) => {
      const written = valueAt(stored, [field, ...path]);
      if (typeof written !== "string" || !text.includes("$") || plugin.patterns?.isAt([field, ...path])) return text;
      if (referenceIn(unseal(written, env))) return asLiteral(text);
      const start = written.indexOf(SEALED_MARK);
      if (start === -1) return text;
      return text.slice(0, start) + withUnknownNamesLiteral(text.slice(start), plugin.patterns?.groups(config) ?? -1);
    });
  return { ...(config as JsonObject), ...Object.fromEntries(fields.map((field) => [field, protect(field)])) };
}
