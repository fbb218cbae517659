import { dereference, type Schema, validate } from "@cfworker/json-schema";
import { compileRegex } from "../../../plugin-api/index.ts";

/** A schema made ready for use, and what reading a body must know of it. */
export interface Checker {
  /** Says what is wrong with a value, or gives undefined. Objects in it must have no prototype. */
  faultIn(value: unknown): string | undefined;
  /** The properties that it names. */
  names: string[];
  /** The numbers that it compares with. */
  numbers: ReadonlySet<unknown>;
  comparesItems: boolean;
}

function makeExclusive(schema: Schema, bound: "minimum" | "maximum", flag: "exclusiveMinimum" | "exclusiveMaximum") {
  if (typeof schema[flag] === "boolean") schema[flag] = schema[flag] ? schema[bound] : undefined;
}

function lowerCaseNames(schema: Schema): void {
  const lower = (name: string) => name.toLowerCase();
  const byLowerName = <Value>(record: Record<string, Value>, map = (value: Value) => value) =>
    Object.fromEntries(Object.entries(record).map(([name, value]) => [lower(name), map(value)]));
  schema.required &&= schema.required.map(lower);
  schema.properties &&= byLowerName(schema.properties);
  schema.dependencies &&= byLowerName(schema.dependencies, (value) =>
    Array.isArray(value) ? value.map(lower) : value,
  );
}

/**
 * The library calls `new RegExp` for each pattern, and has no setting for that. So for the length of one synchronous
 * validation, that constructor gives out the gateway's own expressions, which no text can hang.
 */
function withBoundedPatterns(patterns: readonly string[]): <Result>(work: () => Result) => Result {
  const native = RegExp;
  const bounded = new Map(patterns.map((pattern) => [pattern, compileRegex(pattern)]));
  const stand = new Proxy(native, {
    construct: (_, [source, flags]) => (flags === "u" && bounded.get(source)) || new native(source, flags),
  });
  return (work) => {
    globalThis.RegExp = stand;
    try {
      return work();
    } finally {
      globalThis.RegExp = native;
    }
  };
}

/** Throws when the schema refers to something that it does not hold. */
export function checkerOf(written: Schema, { ignoresCase = false } = {}): Checker {
  const root = structuredClone(written);
  const lookup = dereference(root);
  const parts = [...new Set(Object.values(lookup))].filter((part) => typeof part === "object");
  for (const part of parts) {
    if (typeof part.$ref === "string" && lookup[part.__absolute_ref__ ?? part.$ref] === undefined)
      throw new Error(`${part.$ref} is not in this schema, and no other is fetched`);
    makeExclusive(part, "minimum", "exclusiveMinimum");
    makeExclusive(part, "maximum", "exclusiveMaximum");
    // No draft has this format, and a short text can hang the library's test for it.
    if (part.format === "url") part.format = "uri";
    if (ignoresCase) lowerCaseNames(part);
  }
  const patterns = parts.flatMap((part) => [part.pattern ?? [], Object.keys(part.patternProperties ?? {})].flat());
  const bounded = withBoundedPatterns(patterns);
  return {
    faultIn(value) {
      const error = bounded(() => validate(value, root, "7", lookup)).errors.at(-1);
      if (!error) return undefined;
      const missing = error.keyword === "required" && /"(.*)"/.exec(error.error)?.[0];
      const fault = missing ? `property ${missing} is required` : error.error;
      return error.instanceLocation === "#" ? fault : `${error.instanceLocation.slice(1)}: ${fault}`;
    },
    names: [...new Set(parts.flatMap((part) => [...Object.keys(part.properties ?? {}), ...(part.required ?? [])]))],
    numbers: new Set(parts.flatMap((part) => Object.values(part).flat()).filter((value) => typeof value === "number")),
    comparesItems: parts.some((part) => part.uniqueItems),
  };
}
