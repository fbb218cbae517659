export interface Entry {
  pattern: string;
  priority: number;
  /** These break the last ties: the older wins, and among routes written together the lower id. */
  order: number;
  id: string;
}

export const FIRST_SPECIAL = /(?<=\/):[^/]|\*/;

/** Orders patterns that have the same fixed text. */
export function byPrecedence(one: Entry, other: Entry): number {
  return (
    other.priority - one.priority ||
    other.pattern.length - one.pattern.length ||
    one.order - other.order ||
    (one.id < other.id ? -1 : 1)
  );
}

/** What `:name` or `*name` matched in `path`. A bare final `/*` is named `:ext`. */
export function parameterOf(pattern: string, path: string, name: string): string | undefined {
  const wanted = name === ":ext" ? ["*"] : [`:${name}`, `*${name}`];
  const patternSegments = pattern.split("/");
  const index = patternSegments.findIndex((segment, position) => position > 0 && wanted.includes(segment));
  if (index === -1) return undefined;
  const segments = path.split("/");
  return patternSegments[index]?.startsWith("*") ? segments.slice(index).join("/") : segments[index];
}
