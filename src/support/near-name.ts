import { closest, distance } from "fastest-levenshtein";

/** `; did you mean "x"?` when one of `known` is a likely correction of `name`, else nothing. */
export function suggestName(name: string, known: readonly string[]): string {
  if (known.length === 0 || name.length > 64) return "";
  const spellings = new Map(known.map((spelling) => [spelling.toLowerCase(), spelling]));
  const near = closest(name.toLowerCase(), [...spellings.keys()]);
  const isNear = distance(name.toLowerCase(), near) <= Math.max(2, name.length / 4);
  return isNear ? `; did you mean "${spellings.get(near)}"?` : "";
}
