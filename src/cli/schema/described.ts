import type * as z from "zod";
import { upstreamSchema } from "../../config/schemas/upstream.ts";
import { childOf, isObject, type JsonObject } from "../../support/json.ts";
import { jsonSchemaOf } from "../../validation/schema-check.ts";
import type { Descriptions } from "./descriptions/shape.ts";

export const UPSTREAM_REFERENCE = "#/definitions/upstream";

const HOLDING_SCHEMAS = ["anyOf", "oneOf", "allOf", "items", "additionalProperties"];

/** A copy of a JSON Schema in which each schema that it holds directly has passed through `change`. */
export function mapParts(schema: JsonObject, change: (part: JsonObject, field?: string) => unknown): JsonObject {
  const changed = (part: unknown, field?: string): unknown =>
    Array.isArray(part) ? part.map((item) => changed(item)) : isObject(part) ? change(part, field) : part;
  const copy = { ...schema };
  for (const keyword of HOLDING_SCHEMAS) if (keyword in schema) copy[keyword] = changed(schema[keyword]);
  for (const keyword of ["properties", "definitions"]) {
    const parts = Object.entries(schema[keyword] ?? {});
    const named = parts.map(([name, part]) => [name, changed(part, keyword === "properties" ? name : undefined)]);
    if (keyword in schema) copy[keyword] = Object.fromEntries(named);
  }
  return copy;
}

/** The key of `descriptions` that covers a field. */
export const keyFor = (path: string, descriptions: Descriptions): string | undefined =>
  Object.hasOwn(descriptions, path)
    ? path
    : Object.keys(descriptions).find((key) => key.endsWith("*") && path.startsWith(key.slice(0, -1)));

/** A field of APISIX that the gateway refuses. */
const isUnsupported = (schema: unknown) => JSON.stringify(childOf(schema, "not")) === "{}";

const fieldNamesOf = (schema: JsonObject) => Object.keys(schema.properties ?? {}).join();

/**
 * The JSON Schema of `schema`, with a description on each field. One that zod's `describe` gave comes first.
 * An upstream inside it becomes a reference, and fields that are always refused are left out.
 */
export function described(schema: z.ZodType, descriptions: Descriptions = {}): JsonObject {
  const upstreamFields = fieldNamesOf(jsonSchemaOf(upstreamSchema));
  function visit(part: JsonObject, path: string): JsonObject {
    if (path !== "" && fieldNamesOf(part) === upstreamFields) return { allOf: [{ $ref: UPSTREAM_REFERENCE }] };
    const copy = mapParts(part, (inner, field) => {
      if (field === undefined) return visit(inner, path);
      const fieldPath = path === "" ? field : `${path}.${field}`;
      const description = inner.description ?? descriptions[keyFor(fieldPath, descriptions) ?? ""];
      return isUnsupported(inner) ? undefined : { description, ...visit(inner, fieldPath) };
    });
    return JSON.parse(JSON.stringify(copy));
  }
  const { $schema: _dialect, ...rest } = jsonSchemaOf(schema);
  return visit(rest, "");
}

export interface Field {
  path: string;
  schema: JsonObject;
  isRequired: boolean;
}

/** Every field of a JSON Schema, at any depth, each parent before its children. */
export function fieldsOf(schema: JsonObject, prefix = ""): Field[] {
  const found: Field[] = [];
  mapParts(schema, (part, field) => {
    if (field !== undefined)
      found.push({ path: prefix + field, schema: part, isRequired: [schema.required].flat().includes(field) });
    found.push(...fieldsOf(part, field === undefined ? prefix : `${prefix}${field}.`));
  });
  return found;
}
