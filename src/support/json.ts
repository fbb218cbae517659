export type JsonObject = Record<string, unknown>;
export type Path = readonly (string | number)[];

export type Scalar = string | number | boolean;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Own properties only, so that `constructor` and `__proto__` are plain data. */
export function childOf(value: unknown, key: string | number): unknown {
  if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined;
  return (value as JsonObject)[key];
}

export function valueAt(root: unknown, path: Path): unknown {
  return path.reduce(childOf, root);
}

/** A copy in which every string, number and boolean has passed through `replace`. */
export function mapScalars<Value>(
  value: Value,
  replace: (scalar: Scalar, path: Path) => Scalar,
  path: Path = [],
): Value {
  if (value === null || value === undefined) return value;
  if (typeof value !== "object") return replace(value as Scalar, path) as Value;
  if (Array.isArray(value)) return value.map((item, index) => mapScalars(item, replace, [...path, index])) as Value;
  const entries = Object.entries(value).map(([key, item]) => [key, mapScalars(item, replace, [...path, key])]);
  return Object.fromEntries(entries) as Value;
}

export function mapStrings<Value>(value: Value, replace: (text: string, path: Path) => Scalar, path: Path = []): Value {
  return mapScalars(value, (scalar, at) => (typeof scalar === "string" ? replace(scalar, at) : scalar), path);
}

export function forEachString(value: unknown, visit: (text: string, path: Path) => void, path: Path = []): void {
  if (typeof value === "string") visit(value, path);
  else if (Array.isArray(value))
    for (const [index, item] of value.entries()) forEachString(item, visit, [...path, index]);
  else if (isObject(value)) for (const [key, item] of Object.entries(value)) forEachString(item, visit, [...path, key]);
}

/** JSON with sorted keys: equal values give equal text. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    isObject(item) ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1))) : item,
  );
}

export function isDeeperThan(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  return depth === 0 || Object.values(value).some((item) => isDeeperThan(item, depth - 1));
}
