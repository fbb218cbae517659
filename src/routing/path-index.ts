import { remember } from "../support/bounded-map.ts";
import { AffixMap } from "./affix-map.ts";

export interface Entry {
  pattern: string;
  priority: number;
  /** These break the last ties: the older wins, and among routes written together the lower id. */
  order: number;
  id: string;
}

interface Lists<Item> {
  get(key: string): Item[] | undefined;
  set(key: string, list: Item[]): unknown;
}

/** No segment of a path can be this. */
const PARAMETER = "/";
export const FIRST_SPECIAL = /(?<=\/):[^/]|\*/;

function addTo<Item>(lists: Lists<Item>, key: string, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}

export function byPrecedence(one: Entry, other: Entry): number {
  return (
    other.priority - one.priority ||
    other.pattern.length - one.pattern.length ||
    one.order - other.order ||
    (one.id < other.id ? -1 : 1)
  );
}

/** Patterns that agree up to segment `depth`, sorted by that segment. Deeper branches grow when a path first reaches them. */
class Branch<Item extends Entry> {
  readonly #depth: number;
  readonly #ends: Item[] = [];
  /** By the text before the `*`. */
  readonly #wildcards = new AffixMap<Item[]>("prefix");
  /** By literal segment; every `:name` is under PARAMETER. */
  readonly #continuing = new Map<string, Item[]>();
  readonly #grown = new Map<Item[], Branch<Item>>();

  constructor(items: readonly Item[], depth: number) {
    this.#depth = depth;
    for (const item of items) {
      const segment = item.pattern.split("/")[depth];
      if (segment === undefined) this.#ends.push(item);
      else if (segment.includes("*")) addTo(this.#wildcards, segment.slice(0, segment.indexOf("*")), item);
      else addTo(this.#continuing, segment.length > 1 && segment[0] === ":" ? PARAMETER : segment, item);
    }
  }

  collect(segments: readonly string[], found: Item[]): void {
    const segment = segments[this.#depth];
    if (segment === undefined) {
      found.push(...this.#ends);
      return;
    }
    this.#wildcards.find(segment, (items) => void found.push(...items));
    this.#follow(segment, segments, found);
    if (segment !== "") this.#follow(PARAMETER, segments, found);
  }

  #follow(key: string, segments: readonly string[], found: Item[]): void {
    const items = this.#continuing.get(key);
    if (items) remember(this.#grown, items, () => new Branch(items, this.#depth + 1)).collect(segments, found);
  }
}

type Search<Item> = (path: string) => readonly Item[];

/** For patterns that share their fixed text: those of them that fit a path which starts with it, best first. */
function compileSearch<Item extends Entry>(items: Item[], fixed: string): Search<Item> {
  if (items.every(({ pattern }) => pattern[fixed.length] !== ":")) {
    items.sort(byPrecedence);
    return () => items;
  }
  const root = new Branch(items, fixed.split("/").length - 1);
  return (path) => {
    const found: Item[] = [];
    root.collect(path.split("/"), found);
    return found.sort(byPrecedence);
  };
}

/**
 * Paths in APISIX's order: the exact one, then the longest fixed prefix; within each, by priority.
 * Adding only files a pattern under its fixed text. The rest waits for a request, which keeps a cold start short.
 */
export class PathIndex<Item extends Entry> {
  readonly #exact = new Map<string, Item[]>();
  readonly #prefixed = new AffixMap<Item[]>("prefix");
  readonly #searches = new Map<Item[], Search<Item>>();

  add(item: Item): void {
    const { pattern } = item;
    const fixedLength = pattern.search(FIRST_SPECIAL);
    if (fixedLength === -1) addTo(this.#exact, pattern, item);
    else addTo(this.#prefixed, pattern.slice(0, fixedLength), item);
  }

  /** The first item for `path` that `accepts` takes. */
  find(path: string, accepts: (item: Item) => boolean): Item | undefined {
    const attempt = (items: Item[], fixedLength: number) =>
      remember(this.#searches, items, () => compileSearch(items, path.slice(0, fixedLength)))(path).find(accepts);
    const exact = this.#exact.get(path);
    return (exact && attempt(exact, path.length)) ?? this.#prefixed.find(path, attempt);
  }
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
