import { folded, type Traits } from "./traits.ts";

/** The body cannot be read in just one way, or costs too much to check. The message goes to the client. */
export class UnreadableBody extends Error {}

const DEEPEST = 64;
/** `uniqueItems` compares every pair of a list's items. This allows for one list of 3,000 plain values. */
const MOST_COMPARISONS = 3100 ** 2;
/** A list that could take more is watched, since `uniqueItems` may not apply to it. This much of those may be read. */
const WATCHED_READS = { free: 1_000_000, perValue: 16 };
const SHORT_LIST = 16;
/** Comparing this many characters costs about as much as comparing two numbers. */
const CHARACTERS_PER_VALUE = 256;

export interface Measure {
  /** How many values it holds, with itself. */
  size: number;
  /** How many faults the validator could have on its list at once. */
  mostFaults: number;
}

/** Go and .NET match keys in any letter case, and could take `Role` in place of the `role` that was checked. */
function checkSpellings(object: object, keys: readonly string[], { names, namesByFolded }: Traits): void {
  for (const key of keys) {
    if (!names.has(key) && namesByFolded.get(folded(key))?.some((name) => Object.hasOwn(object, name)))
      throw new UnreadableBody("an object in the body has the same key twice, in different letter case");
  }
}

/** Measures a parsed body and counts its keys. Its long lists are made to throw when they have been read too often. */
export function survey(body: unknown, traits: Traits): Measure & { value: unknown; keys: number } {
  let keys = 0;
  let comparisonsLeft = MOST_COMPARISONS;
  let readsLeft = WATCHED_READS.free;

  const watched = (list: unknown[], itemSize: number) =>
    new Proxy(list, {
      get(_, index) {
        readsLeft -= itemSize;
        if (readsLeft < 0) throw new UnreadableBody("the body's lists are too long to be checked for unique items");
        return Reflect.get(list, index);
      },
    });

  function measure<Key extends string | number>(parent: Record<Key, unknown>, key: Key, depth: number): Measure {
    const value = parent[key];
    if (typeof value !== "object" || value === null)
      return {
        size: 1 + (typeof value === "string" ? Math.floor(value.length / CHARACTERS_PER_VALUE) : 0),
        mostFaults: 0,
      };
    if (depth >= DEEPEST) throw new UnreadableBody(`the body is nested more than ${DEEPEST} levels deep`);

    const isList = Array.isArray(value);
    const names = isList ? undefined : Object.keys(value);
    const notesEach = isList ? traits.notesEveryItem : traits.notesEveryKey;
    let [size, mostFaults] = [1, 0];
    for (const name of names ?? (value as unknown[]).keys()) {
      const child = measure(value as Record<string | number, unknown>, name, depth + 1);
      size += child.size;
      mostFaults = notesEach ? mostFaults + 1 + child.mostFaults : Math.max(mostFaults, child.mostFaults);
    }
    keys += names?.length ?? 0;
    if (names) checkSpellings(value, names, traits);
    if (isList && traits.comparesItems && value.length > SHORT_LIST) {
      if (value.length * size <= comparisonsLeft) comparisonsLeft -= value.length * size;
      else parent[key] = watched(value, size / value.length);
    }
    return { size, mostFaults };
  }

  const root = { value: body };
  const measured = measure(root, "value", 0);
  readsLeft += WATCHED_READS.perValue * measured.size;
  return { ...measured, value: root.value, keys };
}
