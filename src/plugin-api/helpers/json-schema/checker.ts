import { type OutputUnit, type Schema, validate } from "@cfworker/json-schema";
import { withBoundedPatterns, withBoundedReferences } from "./bounds.ts";
import { resolve } from "./parts.ts";

/** How many references one check may follow: some for any value, more for a large one, and never more than `most`. */
const REFERENCES = { free: 100_000, most: 2_000_000 };
const INLINE_FLAGS = /^(?:\(\?([ims]+)\))?/;

export interface Fault {
  /** A JSON pointer into the value. */
  at: string;
  message: string;
}

export interface Checker {
  /** Undefined when the value fits. `size` is how many values a large one holds, which may then take more work. */
  faultIn(value: unknown, size?: number): Fault | undefined;
  /** The schema and every schema in it. */
  parts: readonly Schema[];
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
  schema.patternProperties &&= Object.fromEntries(
    Object.entries(schema.patternProperties).map(([pattern, value]) => [
      pattern.replace(INLINE_FLAGS, "(?i$1)"),
      value,
    ]),
  );
  schema.dependencies &&= byLowerName(schema.dependencies, (value) =>
    Array.isArray(value) ? value.map(lower) : value,
  );
}

function messageOf({ keyword, error }: OutputUnit): string {
  if (keyword === "false") return "is not allowed";
  return keyword === "required" ? `property ${error.slice(error.indexOf('"'), -1)} is required` : error;
}

function faultOf(errors: readonly OutputUnit[]): Fault | undefined {
  // The last is the most exact, unless it only says why one alternative of several failed.
  const error = errors.find(({ keyword }) => keyword === "anyOf" || keyword === "oneOf") ?? errors.at(-1);
  return error && { at: error.instanceLocation.slice(1), message: messageOf(error) };
}

/** Makes a JSON Schema of draft 7 ready for use. `ignoresCase` is for values whose names are all in lower case. */
export function checkerOf(written: object, { ignoresCase = false } = {}): Checker {
  const { root, lookup, parts: places } = resolve(written);
  const parts = [...places.keys()];
  for (const part of parts) {
    makeExclusive(part, "minimum", "exclusiveMinimum");
    makeExclusive(part, "maximum", "exclusiveMaximum");
    // No draft has this format, and a short text can hang the library's test for it.
    if (part.format === "url") part.format = "uri";
    if (ignoresCase) lowerCaseNames(part);
  }
  const patterns = parts.flatMap((part) => [part.pattern ?? [], Object.keys(part.patternProperties ?? {})].flat());
  const bounded = withBoundedPatterns(patterns);
  const references = parts.filter((part) => part.$ref !== undefined).length;

  function faultIn(value: unknown, size = 0): Fault | undefined {
    const most = Math.min(REFERENCES.free + references * size, REFERENCES.most);
    try {
      return faultOf(bounded(() => validate(value, root, "7", withBoundedReferences(lookup, most))).errors);
    } catch (error) {
      // The library also overflows the stack on a very long list of faults, and cannot point at half a character.
      if (error instanceof RangeError) return { at: "", message: "the value is too costly to check" };
      if (error instanceof URIError) return { at: "", message: "a key is not valid Unicode" };
      throw error;
    }
  }
  return { faultIn, parts };
}
