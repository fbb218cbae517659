export interface FieldChange {
  path: string;
  /** JSON text; absent where the field is. */
  before: string | undefined;
  after: string | undefined;
}

const BOOKKEEPING = ["id", "create_time", "update_time"];

function stepTo(path: string, key: string): string {
  if (/^[a-z_][\w-]*$/i.test(key)) return path ? `${path}.${key}` : key;
  return `${path}[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`;
}

const isNested = (value: unknown): value is object => typeof value === "object" && value !== null;

/** A list of plain values reads best whole. */
function leavesOf(value: unknown, path: string): [string, string][] {
  const isLeaf = !isNested(value) || (Array.isArray(value) ? !value.some(isNested) : Object.keys(value).length === 0);
  if (isLeaf) return [[path, JSON.stringify(value)]];
  return Object.entries(value).flatMap(([key, item]) => leavesOf(item, stepTo(path, key)));
}

const fieldsOf = (resource: unknown) =>
  new Map(leavesOf(resource, "").filter(([path]) => path !== "" && !BOOKKEEPING.includes(path)));

export function diff(before: unknown, after: unknown): FieldChange[] {
  const [earlier, later] = [fieldsOf(before), fieldsOf(after)];
  return [...new Set([...earlier.keys(), ...later.keys()])]
    .map((path) => ({ path, before: earlier.get(path), after: later.get(path) }))
    .filter((field) => field.before !== field.after);
}
