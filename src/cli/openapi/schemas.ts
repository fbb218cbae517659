import { jsonSchema } from "../../plugin-api/helpers/json-schema/review.ts";
import { childOf, isObject, type JsonObject } from "../../support/json.ts";
import { UNFOLLOWED } from "./load.ts";

/** Says what could not be carried over. */
export type LeaveOut = (what: string) => void;

const COPIED = [
  ...["type", "enum", "const", "multipleOf", "minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum"],
  ...["minLength", "maxLength", "pattern", "minItems", "maxItems", "uniqueItems", "minProperties", "maxProperties"],
];
const HOLD_ONE = ["items", "additionalItems", "additionalProperties", "contains", "propertyNames", "then", "else"];
const HOLD_LISTS = ["allOf", "anyOf"];
const HOLD_MAPS = ["properties", "patternProperties"];
const BEYOND_DRAFT_7 = ["unevaluatedProperties", "unevaluatedItems", "minContains", "maxContains", "$dynamicRef"];
const FORMATS = new Set<unknown>(["date-time", "date", "time", "email", "hostname", "ipv4", "ipv6", "uri", "uuid"]);
/** A stored resource may be nested only so deep. */
const DEEPEST_INLINE = 8;

/** The gateway would read such text as a reference to one of its secrets. */
export const namesSecret = (value: unknown): boolean => /\$(?:env|enc|secret):\/\//i.test(JSON.stringify(value));

export const listOf = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
export const entriesOf = (value: unknown): [string, unknown][] => Object.entries(isObject(value) ? value : {});

function partsOf(schema: JsonObject): unknown[] {
  const direct = [...HOLD_ONE, ...HOLD_LISTS, "oneOf", "not", "if", "prefixItems"].flatMap(
    (keyword) => schema[keyword],
  );
  return [
    ...direct,
    ...[...HOLD_MAPS, "dependentSchemas"].flatMap((keyword) => entriesOf(schema[keyword]).map(([, part]) => part)),
  ];
}

/** The parts that a schema uses more than once, which includes every one that contains itself. */
function sharedParts(root: unknown): Set<unknown> {
  const [seen, shared] = [new Set<unknown>(), new Set<unknown>()];
  for (const queue = [root]; queue.length > 0; ) {
    const schema = queue.pop();
    if (seen.has(schema)) shared.add(schema);
    else if (isObject(schema) && seen.add(schema)) queue.push(...partsOf(schema));
  }
  return shared;
}

/** A request leaves out what only a response has. */
function isReadOnly(schema: unknown, name: unknown, seen = new Set<unknown>()): boolean {
  if (!isObject(schema) || seen.has(schema)) return false;
  const own = childOf(childOf(schema.properties, String(name)), "readOnly") === true;
  return own || listOf(schema.allOf).some((part) => isReadOnly(part, name, seen.add(schema)));
}

/** The keywords that hold no schema, with OpenAPI 3.0's own forms put into JSON Schema's. */
function plainKeywords(schema: JsonObject, omit: LeaveOut): JsonObject {
  const kept: JsonObject = Object.fromEntries(COPIED.map((keyword) => [keyword, schema[keyword]]));
  // YAML reads the null in `type: [string, null]` as no value.
  if (Array.isArray(kept.type)) kept.type = kept.type.map(String);
  for (const [exclusive, bound] of [
    ["exclusiveMinimum", "minimum"],
    ["exclusiveMaximum", "maximum"],
  ] as const) {
    if (kept[exclusive] === true) Object.assign(kept, { [exclusive]: kept[bound], [bound]: undefined });
    if (kept[exclusive] === false) kept[exclusive] = undefined;
  }
  for (const [keyword, value] of Object.entries(kept)) {
    if (value !== undefined && !namesSecret(value) && jsonSchema.safeParse({ [keyword]: value }).success) continue;
    if (value !== undefined) omit(`a schema's ${keyword}, which the gateway does not accept`);
    delete kept[keyword];
  }
  if (schema.nullable === true && kept.type) kept.type = [...new Set([kept.type, "null"].flat())];
  if (schema.nullable === true && Array.isArray(kept.enum)) kept.enum = [...new Set([...kept.enum, null])];
  if (FORMATS.has(schema.format)) kept.format = schema.format;
  for (const keyword of BEYOND_DRAFT_7.filter((name) => name in schema))
    omit(`the keyword ${keyword}, which JSON Schema draft 7 lacks`);
  if (UNFOLLOWED in schema) omit(`the schema at ${schema[UNFOLLOWED]}, which is outside the document's folder`);
  return kept;
}

/**
 * A request body's schema in JSON Schema draft 7. What it leaves out only ever lets more requests pass.
 * `names` are those of the document's components.
 */
export function toDraft7(root: unknown, names: ReadonlyMap<unknown, string>, report: LeaveOut): unknown {
  const shared = sharedParts(root);
  const defined = new Map<unknown, string>();
  const definitions: JsonObject = {};
  const loosened = new Set<unknown>();
  let omissions = 0;
  const omit: LeaveOut = (what) => {
    omissions++;
    report(what);
  };

  /** Undefined when a part had to be loosened: under `not`, `if` or `oneOf`, that would refuse valid requests. */
  function exactly<Result>(conversion: () => Result): Result | undefined {
    const before = omissions;
    const result = conversion();
    return omissions === before ? result : undefined;
  }

  function convertInPlace(schema: JsonObject, depth: number, whole: unknown): JsonObject {
    const inner = (part: unknown): unknown => (Array.isArray(part) ? part.map(inner) : convert(part, depth + 1));
    const innerMap = (parts: unknown) => Object.fromEntries(entriesOf(parts).map(([key, part]) => [key, inner(part)]));
    const result = plainKeywords(schema, omit);
    const required = listOf(schema.required).filter((name) => !isReadOnly(schema, name) && !isReadOnly(whole, name));
    if (required.length > 0) result.required = required;
    for (const keyword of HOLD_MAPS) if (schema[keyword]) result[keyword] = innerMap(schema[keyword]);
    for (const keyword of [...HOLD_ONE, "anyOf"]) if (keyword in schema) result[keyword] = inner(schema[keyword]);
    if (schema.allOf) result.allOf = listOf(schema.allOf).map((part) => convert(part, depth + 1, schema));
    if (schema.prefixItems) Object.assign(result, { additionalItems: result.items, items: inner(schema.prefixItems) });
    if (schema.dependentRequired || schema.dependentSchemas)
      result.dependencies = {
        ...Object.fromEntries(entriesOf(schema.dependentRequired)),
        ...innerMap(schema.dependentSchemas),
      };
    for (const keyword of ["not", "if"]) if (keyword in schema) result[keyword] = exactly(() => inner(schema[keyword]));
    if (schema.discriminator) omit("a discriminator; a body passes when it fits any of the alternatives");
    if (schema.oneOf) result.oneOf = schema.discriminator ? undefined : exactly(() => inner(schema.oneOf));
    if (schema.oneOf && !result.oneOf) result.allOf = [...listOf(result.allOf), { anyOf: inner(schema.oneOf) }];
    return schema.nullable === true && !result.type ? { anyOf: [{ type: "null" }, result] } : result;
  }

  function convert(schema: unknown, depth: number, whole?: unknown): unknown {
    if (!isObject(schema)) return schema !== false;
    if (!shared.has(schema) && depth <= DEEPEST_INLINE) return convertInPlace(schema, depth, whole);
    if (loosened.has(schema)) omissions++;
    if (!defined.has(schema)) {
      const wanted = names.get(schema)?.replace(/\W/g, "_") ?? "part";
      const name = wanted in definitions ? `${wanted}_${defined.size}` : wanted;
      defined.set(schema, name);
      definitions[name] = true;
      const before = omissions;
      definitions[name] = convertInPlace(schema, 0, undefined);
      if (omissions > before) loosened.add(schema);
    }
    return { $ref: `#/definitions/${defined.get(schema)}` };
  }

  const converted = convert(root, 0);
  if (!isObject(converted) || defined.size === 0) return converted;
  return { ...(converted.$ref ? { allOf: [converted] } : converted), definitions };
}
