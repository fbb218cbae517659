import * as z from "zod";
import { fields } from "../../../plugin-api/index.ts";

const count = z.int().min(0);
const type = z.enum(["null", "boolean", "object", "array", "number", "integer", "string"]);
const names = z.array(z.string());
const subschema: z.ZodType = z.lazy(() => z.union([z.boolean(), jsonSchema]));
const subschemas = z.array(subschema).min(1);
const byName = z.record(z.string(), subschema);
/** A boolean is draft 4's way to make `minimum` or `maximum` exclusive. */
const exclusiveBound = z.union([z.number(), z.boolean()]);

/** JSON Schema, draft 7. The validator takes any object for a schema, and would pass over a mistake in silence. */
export const jsonSchema = z
  .looseObject({
    $id: z.string(),
    $ref: z.string(),
    definitions: byName,
    $defs: byName,
    type: z.union([type, z.array(type).min(1)]),
    enum: z.array(z.unknown()).min(1),
    multipleOf: z.number().positive(),
    minimum: z.number(),
    maximum: z.number(),
    exclusiveMinimum: exclusiveBound,
    exclusiveMaximum: exclusiveBound,
    minLength: count,
    maxLength: count,
    pattern: fields.regex,
    format: z.string(),
    items: z.union([subschema, z.array(subschema)]),
    additionalItems: subschema,
    minItems: count,
    maxItems: count,
    uniqueItems: z.boolean(),
    contains: subschema,
    minProperties: count,
    maxProperties: count,
    required: names,
    properties: byName,
    patternProperties: z.record(fields.regex, subschema),
    additionalProperties: subschema,
    dependencies: z.record(z.string(), z.union([names, subschema])),
    propertyNames: subschema,
    if: subschema,
    // biome-ignore lint/suspicious/noThenProperty: it is JSON Schema's keyword
    then: subschema,
    else: subschema,
    allOf: subschemas,
    anyOf: subschemas,
    oneOf: subschemas,
    not: subschema,
  })
  .partial();
