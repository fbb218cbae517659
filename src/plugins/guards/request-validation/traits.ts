import type { Schema } from "@cfworker/json-schema";

export const folded = (name: string): string => name.toUpperCase().toLowerCase();

/** What reading a request must know of the schema that will judge it. */
export function traitsOf(parts: readonly Schema[]) {
  const names = new Set(parts.flatMap((part) => [...Object.keys(part.properties ?? {}), ...(part.required ?? [])]));
  const usesAny = (...keywords: string[]) =>
    parts.some((part) => keywords.some((keyword) => part[keyword] !== undefined && part[keyword] !== true));
  return {
    /** The properties that it names. */
    names,
    namesByFolded: Map.groupBy(names, folded),
    /** The numbers that it compares with. */
    numbers: new Set(parts.flatMap((part) => Object.values(part).flat()).filter((value) => typeof value === "number")),
    divides: parts.some((part) => part.multipleOf !== undefined && part.multipleOf !== 1),
    comparesItems: parts.some((part) => part.uniqueItems),
    // Under these keywords the validator does not stop at the first fault.
    notesEveryKey: usesAny("additionalProperties", "patternProperties", "propertyNames", "unevaluatedProperties"),
    notesEveryItem: usesAny("contains", "additionalItems", "unevaluatedItems"),
  };
}

export type Traits = ReturnType<typeof traitsOf>;
