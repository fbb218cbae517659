import { format, type Schema } from "@cfworker/json-schema";
import * as z from "zod";
import { fields, type Remark } from "../../index.ts";
import { describeError, type Path } from "../index.ts";
import { checkerOf } from "./checker.ts";
import { HOLD_SCHEMAS, type Lookup, NAME_SCHEMAS, resolve, targetOf } from "./parts.ts";

const count = z.int().min(0);
const type = z.enum(["null", "boolean", "object", "array", "number", "integer", "string"]);
const names = z.array(z.string());
const subschema: z.ZodType = z.lazy(() => z.union([z.boolean(), draft7]));
const subschemas = z.array(subschema).min(1);
const byName = z.record(z.string(), subschema);
/** A boolean is draft 4's way to make `minimum` or `maximum` exclusive. */
const exclusiveBound = z.union([z.number(), z.boolean()]);

/** The validator takes any object for a schema, and would pass over a mistake in silence. */
const draft7 = z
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

/** For a field that holds a JSON Schema. It leaves the schema as it was written. */
export const jsonSchema = z.record(z.string(), z.unknown()).superRefine((schema, context) => {
  for (const { path, message } of draft7.safeParse(schema).error?.issues ?? [])
    context.addIssue({ code: "custom", path, message });
});

const KEYWORDS = new Set([
  ...Object.keys(draft7.shape),
  ...HOLD_SCHEMAS,
  ...NAME_SCHEMAS,
  ...["const", "dependentRequired", "minContains", "maxContains", "$recursiveRef"],
]);
/** Keywords that are not meant to check anything. */
const ANNOTATION =
  /^(?:\$(?:schema|id|anchor|recursiveAnchor|comment|defs)|id|definitions|title|description|default|examples|deprecated|readOnly|writeOnly|content(?:MediaType|Encoding)|x-.*)$/;

/** Whether a part leads back to itself without going deeper into the value. */
function isCircular(start: Schema, lookup: Lookup): boolean {
  const reached = new Set<Schema | boolean | undefined>([targetOf(start, lookup)]);
  for (const part of reached) {
    if (typeof part !== "object") continue;
    const { allOf, anyOf, oneOf, not, if: condition, then, else: otherwise } = part;
    const next = part.$ref ? [targetOf(part, lookup)] : [allOf, anyOf, oneOf, not, condition, then, otherwise].flat();
    for (const one of next) reached.add(one);
  }
  return reached.has(start);
}

function* reviewPart(part: Schema, path: Path, lookup: Lookup, isStrict: boolean): Generator<Remark> {
  const on = (keyword: string, message: string, refuses = false) => ({ path: [...path, keyword], message, refuses });
  const checks = Object.keys(part).filter((keyword) => !ANNOTATION.test(keyword));
  // A schema from OpenAPI keeps what it refers to under `components`.
  for (const keyword of checks.filter((one) => !KEYWORDS.has(one) && one !== "components"))
    yield on(keyword, "is no keyword of JSON Schema, and checks nothing", isStrict);
  if (part.format !== undefined && !Object.hasOwn(format, part.format))
    yield on("format", "is no format that the gateway knows, and checks nothing; use a pattern");
  if (part.$ref === undefined) return;
  if (targetOf(part, lookup) === undefined)
    yield on("$ref", `${part.$ref} is not in this schema, and no other is fetched`, true);
  else if (isCircular(part, lookup)) yield on("$ref", "the references go round in a circle", true);
  for (const keyword of checks.filter((one) => KEYWORDS.has(one) && one !== "$ref"))
    yield on(keyword, "has no effect beside $ref; put the $ref in an allOf");
}

/** What to say at the write about a schema that `jsonSchema` has passed. `isStrict` refuses an unknown keyword. */
export function reviewSchema(written: object, { isStrict = false } = {}): Remark[] {
  try {
    // A pattern under `components` is first seen here.
    checkerOf(written);
    const { lookup, parts } = resolve(written);
    return [...parts].flatMap(([part, path]) => [...reviewPart(part, path, lookup, isStrict)]);
  } catch (error) {
    return [{ path: [], message: describeError(error), refuses: true }];
  }
}
