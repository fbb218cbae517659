import { dereference, format, type Schema, validate } from "@cfworker/json-schema";
import * as z from "zod";
import { compileRegex, fields } from "../../../plugin-api/index.ts";
import type { Claims } from "./schema.ts";

const typeName = z.enum(["array", "boolean", "integer", "null", "number", "object", "string"]);
const names = z.array(z.string());
const each = <Value>(keywords: string, value: Value) =>
  Object.fromEntries(keywords.split(" ").map((name) => [name, value]));

/** The validator reads `pattern` with no bound on its cost, but takes a function for a `format`. */
function withBoundedPattern({ pattern, ...schema }: Record<string, unknown>): Schema {
  // A short text can hang its test for this format, which no draft has.
  if (schema.format === "url") schema.format = "uri";
  if (typeof pattern !== "string") return schema;
  const regex = compileRegex(pattern);
  const name = `pattern ${pattern}`;
  format[name] = (text) => regex.test(text);
  return { ...schema, allOf: [...((schema.allOf as Schema[] | undefined) ?? []), { format: name }] };
}

/** JSON Schema's draft 7. The validator takes anything for a schema, and a misspelt keyword would let everyone in. */
const subschema: z.ZodType<Schema | boolean> = z.lazy(() => z.union([z.boolean(), draft7]));
const draft7: z.ZodType<Schema> = z
  .strictObject({
    ...each("$schema $id $ref $comment title description format", z.string()),
    ...each("const default examples readOnly writeOnly", z.unknown()),
    ...each("minimum maximum exclusiveMinimum exclusiveMaximum multipleOf", z.number()),
    ...each("minLength maxLength minItems maxItems minProperties maxProperties", z.int().min(0)),
    ...each("additionalItems additionalProperties contains propertyNames not if then else", subschema),
    ...each("allOf anyOf oneOf", z.array(subschema).min(1)),
    ...each("properties definitions $defs", z.record(z.string(), subschema)),
    type: z.union([typeName, z.array(typeName)]),
    enum: z.array(z.unknown()),
    required: names,
    uniqueItems: z.boolean(),
    pattern: fields.regex,
    items: z.union([subschema, z.array(subschema)]),
    dependencies: z.record(z.string(), z.union([names, subschema])),
  })
  .partial()
  .transform(withBoundedPattern);

/** The result says why some claims do not fit. It throws for a schema that is not valid. */
export function compileClaimSchema(given: unknown): (claims: Claims) => string | undefined {
  const parsed = draft7.safeParse(given);
  if (!parsed.success)
    throw new Error(
      z
        .prettifyError(parsed.error)
        .replace(/✖ |\n */g, " ")
        .trim(),
    );
  const lookup = dereference(parsed.data);
  for (const { $ref, __absolute_ref__: target } of Object.values(lookup) as Schema[])
    if ($ref !== undefined && lookup[target ?? $ref] === undefined) throw new Error(`${$ref} is not in this schema`);
  return (claims) => {
    const { valid, errors } = validate(claims, parsed.data, "7", lookup);
    return valid ? undefined : `claims do not match claim_schema at ${errors.at(-1)?.instanceLocation}`;
  };
}
