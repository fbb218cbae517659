import { dereference, type Schema } from "@cfworker/json-schema";
import type { Path } from "../index.ts";

export type Lookup = Record<string, Schema | boolean>;

/** Keywords that hold a schema or a list of them, and those that hold schemas by name. Some are from later drafts. */
export const HOLD_SCHEMAS = [
  ...["items", "prefixItems", "additionalItems", "unevaluatedItems", "contains"],
  ...["additionalProperties", "unevaluatedProperties", "propertyNames"],
  ...["if", "then", "else", "allOf", "anyOf", "oneOf", "not"],
];
export const NAME_SCHEMAS = [
  ...["properties", "patternProperties", "dependencies", "dependentSchemas"],
  ...["definitions", "$defs"],
];

const isSchema = (value: unknown): value is Schema =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function* childrenOf(schema: Schema, path: Path): Generator<[unknown, Path]> {
  for (const keyword of HOLD_SCHEMAS) {
    const held: unknown = schema[keyword];
    if (!Array.isArray(held)) yield [held, [...path, keyword]];
    else for (const [index, child] of held.entries()) yield [child, [...path, keyword, index]];
  }
  for (const keyword of NAME_SCHEMAS)
    for (const [name, child] of Object.entries(schema[keyword] ?? {})) yield [child, [...path, keyword, name]];
}

export const targetOf = (part: Schema, lookup: Lookup): Schema | boolean | undefined =>
  typeof part.$ref === "string" ? lookup[part.__absolute_ref__ ?? part.$ref] : undefined;

/** Every schema in `root`, with its place. One that only a `$ref` leads to is given the place of that. */
function partsOf(root: Schema, lookup: Lookup): Map<Schema, Path> {
  const parts = new Map<Schema, Path>();
  function add(part: unknown, path: Path): void {
    if (!isSchema(part) || parts.has(part)) return;
    parts.set(part, path);
    for (const child of childrenOf(part, path)) add(...child);
  }
  add(root, []);
  for (const [part, path] of parts) add(targetOf(part, lookup), [...path, "$ref"]);
  return parts;
}

/** A copy of the schema with its references resolved. Throws when two of its parts have the same `$id`. */
export function resolve(written: object) {
  const root: Schema = structuredClone(written);
  // The library takes any object for a schema: an OpenAPI example, and the map of dependencies in place of its values.
  for (const part of partsOf(root, {}).keys()) {
    delete part.example;
    for (const [name, dependency] of Object.entries(part.dependencies ?? {}))
      if (isSchema(dependency)) part.$defs = { ...part.$defs, [`dependency ${name}`]: dependency };
  }
  const lookup = dereference(root);
  return { root, lookup, parts: partsOf(root, lookup) };
}
