import { resourceSchemas } from "../config/schemas/resources.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { metaSchema } from "../pipeline/steps.ts";
import { childOf, isObject, type JsonObject, mapScalars, type Path, valueAt } from "../support/json.ts";
import { LISTS } from "./document.ts";
import { jsonSchemaOf } from "./schema-check.ts";

/** The fields that hold conditions, whose schemas say nothing of what is compared. */
const CONDITIONS = new Set<unknown>(["vars", "filter", "case"]);
const ORDERING = /^[<>]=?$/;

/** The alternatives of a JSON Schema, with references into `root` followed. */
function branchesOf(schema: unknown, root: JsonObject, seen = new Set<unknown>()): JsonObject[] {
  if (!isObject(schema) || seen.has(schema)) return [];
  const target = typeof schema.$ref === "string" && valueAt(root, schema.$ref.split("/").slice(1));
  const inner = [target, schema.anyOf, schema.oneOf, schema.allOf].flat();
  return [schema, ...inner.flatMap((branch) => branchesOf(branch, root, seen.add(schema)))];
}

function childSchema({ items, properties, additionalProperties }: JsonObject, step: Path[number]): unknown {
  if (typeof step === "string") return childOf(properties, step) ?? additionalProperties;
  return Array.isArray(items) ? items[step] : items;
}

const branchesAt = (root: JsonObject, path: Path): JsonObject[] =>
  path.reduce(
    (branches, step) => branches.flatMap((branch) => branchesOf(childSchema(branch, step), root)),
    branchesOf(root, root),
  );

/** Every JSON Schema that a value at this path of a document may follow. */
function expectedAt(document: JsonObject, [list, index = 0, ...path]: Path, plugins: PluginRegistry): JsonObject[] {
  const kind = LISTS.find((known) => known === list);
  if (!kind) return [];
  if (kind === "plugin_metadata") {
    const schema = plugins.get(String(valueAt(document, [kind, index, "id"])))?.metadataSchema;
    return schema ? branchesAt(jsonSchemaOf(schema), path) : [];
  }
  const [field, name, ...inner] = path;
  if (field !== "plugins")
    return branchesAt(jsonSchemaOf(resourceSchemas[kind === "consumers" ? "credentials" : kind]), path);
  if (inner[0] === "_meta") return branchesAt(jsonSchemaOf(metaSchema), inner.slice(1));
  const plugin = plugins.get(String(name));
  const schema = (kind === "consumers" && plugin?.consumer?.schema) || plugin?.schema;
  return schema ? branchesAt(jsonSchemaOf(schema), inner) : [];
}

function meansText(value: number | boolean, spelling: string, branches: JsonObject[]): boolean {
  const taking = (type: string) => branches.filter((branch) => [branch.type].flat().includes(type));
  if (taking("string").length === 0) return false;
  const asItIs = [...taking(typeof value), ...(Number.isInteger(value) ? taking("integer") : [])];
  // Where either is taken, a number that cannot be negative is an amount, and 1e3 is a thousand.
  const isAmount = asItIs.some(({ minimum, exclusiveMinimum }) => Number(minimum ?? exclusiveMinimum) >= 0);
  return asItIs.length === 0 || (String(value) !== spelling && !isAmount);
}

/** A request's variables are text, so `== 1.10` asks for that text and not for 1.1. */
function isComparedAsText(document: JsonObject, path: Path): boolean {
  if (!CONDITIONS.has(path.findLast((step) => typeof step === "string"))) return false;
  return !ORDERING.test(String(valueAt(document, [...path.slice(0, -1), Number(path.at(-1)) - 1])));
}

/** Whether this is a choice that a JSON Schema in the document offers for text, where a number would match nothing. */
export function isChoiceOfText(document: unknown, path: Path): boolean {
  const keyword = path.at(-1) === "const" ? -1 : path.at(-2) === "enum" ? -2 : undefined;
  if (keyword === undefined) return false;
  const stated = valueAt(document, [...path.slice(0, keyword), "type"]);
  const types = [stated ?? (path.includes("header_schema") ? "string" : [])].flat();
  return types.includes("string") && types.every((type) => type === "string" || String(type) === "null");
}

/**
 * YAML reads an unquoted 1.10 as the number 1.1, and True as a boolean. This puts back what was written wherever text
 * is expected. `spelled` is the same document with every unquoted scalar as its text.
 */
export function keepSpelling(document: JsonObject, spelled: unknown, plugins: PluginRegistry): JsonObject {
  return mapScalars(document, (value, path) => {
    const spelling = typeof value === "string" ? undefined : valueAt(spelled, path);
    if (typeof value === "string" || typeof spelling !== "string") return value;
    if (typeof value === "number" && String(value) !== spelling && isComparedAsText(document, path)) return spelling;
    if (isChoiceOfText(document, path)) return spelling;
    return meansText(value, spelling, expectedAt(document, path, plugins)) ? spelling : value;
  });
}
