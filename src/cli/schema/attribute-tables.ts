import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type * as z from "zod";
import { Plugins } from "../../pipeline/registry.ts";
import type { Plugin } from "../../plugin-api/index.ts";
import { BUILTIN_PLUGINS } from "../../plugins/index.ts";
import { isObject, type JsonObject } from "../../support/json.ts";
import { described, type Field, fieldsOf, keyFor } from "./described.ts";
import { PLUGIN_DESCRIPTIONS } from "./descriptions/plugins/index.ts";
import type { Descriptions } from "./descriptions/shape.ts";

const BLOCK = /(<!-- attributes of ([\w-]+), from npm run docs -->\n).*?(<!-- end of attributes -->)/gs;
const NOUNS: Record<string, string> = { string: "text", array: "list" };
/** zod gives every integer this bound. */
const isBound = (bound: unknown) => typeof bound === "number" && Math.abs(bound) < Number.MAX_SAFE_INTEGER;
const code = (value: unknown) => `\`${typeof value === "string" && value !== "" ? value : JSON.stringify(value)}\``;

function rangeOf({ minimum, exclusiveMinimum, maximum }: JsonObject): string {
  const lower = isBound(exclusiveMinimum) ? ` above ${exclusiveMinimum}` : isBound(minimum) ? ` from ${minimum}` : "";
  return lower + (isBound(maximum) ? ` ${lower ? "to" : "up to"} ${maximum}` : "");
}

function typeOf(schema: JsonObject): string {
  const { type, items, additionalProperties: values } = schema;
  const alternatives = schema.anyOf ?? schema.oneOf;
  if (Array.isArray(alternatives)) return [...new Set(alternatives.map(typeOf))].join(" or ");
  if (schema.enum || "const" in schema) return [schema.enum ?? schema.const].flat().map(code).join(", ");
  if (type === "array" && isObject(items) && items.type) return `list of ${typeOf(items)}`;
  if (type === "object" && !schema.properties && isObject(values)) return "map";
  if (type === undefined) return schema.allOf ? "object" : "any";
  return (
    [type]
      .flat()
      .map((name) => NOUNS[String(name)] ?? name)
      .join(" or ") + rangeOf(schema)
  );
}

function defaultOf({ schema, isRequired }: Field): string {
  if (isRequired) return "required";
  return /^(?:\{\}|\[\])$/.test(JSON.stringify(schema.default ?? {})) ? "" : code(schema.default);
}

function tableOf(heading: string, schema: z.ZodType | undefined, descriptions: Descriptions = {}): string[] {
  const rows = new Map<string, string[]>();
  for (const field of schema ? fieldsOf(described(schema, descriptions)) : []) {
    const key = keyFor(field.path, descriptions) ?? field.path;
    const facts = key.endsWith("*") ? ["", ""] : [typeOf(field.schema), defaultOf(field)];
    if (!rows.has(key)) rows.set(key, [code(key), ...facts, String(field.schema.description ?? "")]);
  }
  if (rows.size === 0) return [];
  // The formatter aligns them.
  const lines = [[heading, "Type", "Default", "Meaning"], ["---", "---", "---", "---"], ...rows.values()];
  return [lines.map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`).join("")];
}

function tablesOf({ name, schema, consumer, metadataSchema }: Plugin): string {
  const texts = PLUGIN_DESCRIPTIONS[name];
  return [
    ...tableOf(consumer ? "On a route" : "Attribute", schema, texts?.fields),
    ...tableOf("On a consumer", consumer?.schema, texts?.consumer),
    ...tableOf("In `plugin_metadata`", metadataSchema, texts?.metadata),
  ].join("\n");
}

/** A table that a Markdown formatter has aligned is not stale. */
const unpadded = (text: string) => text.replace(/ +/g, " ").replace(/-{3,}/g, "---");

/** Each page of the manual that has attribute tables, with its text as it is and as the schemas make it. */
export async function pagesWithTables(root: string) {
  const plugins = await new Plugins([], BUILTIN_PLUGINS).loadAll();
  const names = readdirSync(join(root, "docs"), { recursive: true, encoding: "utf8" }).filter((name) =>
    name.endsWith(".md"),
  );
  return names.flatMap((name) => {
    const path = join("docs", name);
    const text = readFileSync(join(root, path), "utf8");
    const covered: string[] = [];
    const fresh = text.replace(BLOCK, (block, opening: string, pluginName: string, closing: string) => {
      const plugin = plugins.get(pluginName);
      if (!plugin) throw new Error(`${path} asks for the attributes of ${pluginName}, and there is no such plugin`);
      covered.push(pluginName);
      const made = `${opening}\n${tablesOf(plugin)}\n${closing}`;
      return unpadded(made) === unpadded(block) ? block : made;
    });
    return covered.length > 0 ? [{ path, text, fresh, covered }] : [];
  });
}
