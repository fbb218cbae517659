import * as z from "zod";
import { isObject, type JsonObject, type Path } from "../support/json.ts";

type Schema = z.core.$ZodType;
type Issue = z.core.$ZodIssue;

const definitionOf = (schema: Schema) => (schema as z.core.$ZodTypes)._zod.def;

/** What an object's checks across fields say when each faulty field is left as it was sent. */
function checksAcross({ shape, checks = [] }: z.core.$ZodObjectDef, sent: JsonObject): Issue[] {
  if (checks.length === 0) return [];
  const value = { ...sent };
  const faulty = new Set<unknown>();
  for (const [name, field] of Object.entries(shape)) {
    const parsed = z.safeParse(field, sent[name]);
    if (!parsed.success) faulty.add(name);
    else if (parsed.data !== undefined) value[name] = parsed.data;
  }
  const payload: z.core.ParsePayload<never> = { value: value as never, issues: [] };
  for (const check of checks) {
    try {
      check._zod.check(payload);
    } catch {
      // It relied on a faulty field. What it found before that stands.
    }
  }
  // Not `z.core.util`: to use `z.core` as a value brings all of zod's translations into the Worker.
  const issues = payload.issues.map((issue) => z.util.finalizeIssue(issue, undefined, z.config()));
  return issues.filter(({ path }) => !faulty.has(path[0]));
}

/** The alternative of a union that is meant, where only one takes a list, or only one an object. */
function meantBy(options: readonly Schema[], value: object): Schema | undefined {
  const kinds = Array.isArray(value) ? ["array"] : ["object", "record"];
  const fitting = options.filter((option) => kinds.includes(definitionOf(option).type));
  return fitting.length === 1 ? fitting[0] : undefined;
}

/**
 * zod skips an object's checks across fields once any field has the wrong type, so that mending one problem
 * uncovers the next. This runs them all the same. It may repeat what zod has found.
 */
export function skippedIssues(schema: Schema | undefined, value: unknown, path: Path = []): Issue[] {
  if (!schema || typeof value !== "object" || value === null) return [];
  const definition = definitionOf(schema);
  const inItems = (schemaOf: (key: string) => Schema | undefined) =>
    Object.entries(value).flatMap(([key, item]) =>
      skippedIssues(schemaOf(key), item, [...path, Array.isArray(value) ? Number(key) : key]),
    );
  if ("innerType" in definition) return skippedIssues(definition.innerType, value, path);
  if (definition.type === "pipe") return skippedIssues(definition.in, value, path);
  if (definition.type === "union") return skippedIssues(meantBy(definition.options, value), value, path);
  if (definition.type === "array") return Array.isArray(value) ? inItems(() => definition.element) : [];
  if (definition.type === "record") return isObject(value) ? inItems(() => definition.valueType) : [];
  if (definition.type !== "object" || !isObject(value)) return [];
  const { shape } = definition;
  return [
    ...inItems((key) => (Object.hasOwn(shape, key) ? shape[key] : undefined)),
    ...checksAcross(definition, value).map((issue) => ({ ...issue, path: [...path, ...issue.path] })),
  ];
}
