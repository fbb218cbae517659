import { closest, distance } from "fastest-levenshtein";

/** `; did you mean "x"?` when one of `known` is a likely correction of `name`, else nothing. */
export function suggestName(name: string, known: readonly string[]): string {
  if (known.length === 0 || name.length > 64) return "";
  const near = closest(name.toLowerCase(), known);
  return distance(name.toLowerCase(), near) <= Math.max(2, name.length / 4) ? `; did you mean "${near}"?` : "";
}
