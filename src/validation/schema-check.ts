import * as z from "zod";
import { SEALED_MARK } from "../config/keyring.ts";
import { isReference } from "../config/secrets.ts";
import { remember } from "../support/bounded-map.ts";
import { childOf, isObject, type JsonObject, type Path, valueAt } from "../support/json.ts";
import { explain, type Problem } from "./problems.ts";

const jsonSchemas = new WeakMap<z.ZodType, JsonObject>();

/** Describes what may be sent, so a field with a default is optional. */
export function jsonSchemaOf(schema: z.ZodType): JsonObject {
  return remember(jsonSchemas, schema, () =>
    z.toJSONSchema(schema, { io: "input", target: "draft-7", unrepresentable: "any" }),
  );
}

/** The fields of `input` that parsing passed over. */
function ignoredFields(input: unknown, output: unknown, path: Path): Path[] {
  if (Array.isArray(input) && Array.isArray(output))
    return input.flatMap((item, index) => ignoredFields(item, output[index], [...path, index]));
  if (!isObject(input) || !isObject(output) || input === output) return [];
  return Object.keys(input).flatMap((key) =>
    Object.hasOwn(output, key) ? ignoredFields(input[key], childOf(output, key), [...path, key]) : [[...path, key]],
  );
}

/** zod passes over a key named __proto__, so these go unchecked whether or not the rest is valid. */
function protoFields(value: unknown, path: Path): Path[] {
  if (typeof value !== "object" || value === null) return [];
  return Object.entries(value).flatMap(([key, item]) =>
    key === "__proto__" ? [[...path, key]] : protoFields(item, [...path, Array.isArray(value) ? Number(key) : key]),
  );
}

const isSealed = (value: unknown) => typeof value === "string" && value.startsWith(SEALED_MARK);

/** Offline, an encrypted value is as unknown as what a reference stands for. */
const standsForAnother = (value: unknown) =>
  isReference(value) || (typeof value === "string" && value.includes(SEALED_MARK));

/** Where `mayRefer` allows it, a `$ENV://` reference passes for any string. `moreIssues` is asked only of invalid input. */
export function checkAgainst(
  schema: z.ZodType,
  input: unknown,
  mayRefer: (path: Path) => boolean = () => true,
  moreIssues?: (schema: z.ZodType, input: unknown) => z.core.$ZodIssue[],
): { problems: Problem[]; ignored: Path[] } {
  const parsed = schema.safeParse(input);
  if (parsed.success) return { problems: [], ignored: ignoredFields(input, parsed.data, []) };
  const subject = {
    input,
    jsonSchema: () => jsonSchemaOf(schema),
    isIndirect: (path: Path) => mayRefer(path) && standsForAnother(valueAt(input, path)),
    isSealed: (path: Path) => mayRefer(path) && isSealed(valueAt(input, path)),
  };
  const problems = explain(parsed.error.issues, subject);
  if (problems.length === 0) return { problems, ignored: protoFields(input, []) };
  const known = new Set(problems.map(({ text }) => text));
  const more = explain(moreIssues?.(schema, input) ?? [], subject).filter(({ text }) => !known.has(text));
  return { problems: [...problems, ...more], ignored: [] };
}
