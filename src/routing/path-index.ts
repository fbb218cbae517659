import { remember } from "../support/bounded-map.ts";
import { AffixMap } from "./affix-map.ts";

export interface Ranked {
  priority: number;
  /** These break the last ties: the older wins, and among routes written together the lower id. */
  order: number;
  id: string;
}

export interface Entry<Route> {
  route: Route;
  pattern: string;
}

/** The patterns that share the text before their first `:name` or `*`, by the segments that follow it. */
interface Branch<Route> {
  literals?: Map<string, Branch<Route>>;
  parameter?: Branch<Route>;
  /** Patterns that end here. */
  ends?: Entry<Route>[];
  /** Patterns whose `*` is in the next segment, by the text before it. */
  wildcards?: AffixMap<Entry<Route>[]>;
}

interface Family<Route> {
  /** Patterns with nothing but a `*` after the shared text. */
  prefixes: Entry<Route>[];
  parameters?: Branch<Route>;
}

const FIRST_PARAMETER = /\/:[^/*]/;
const isParameter = (segment: string) => segment.length > 1 && segment.startsWith(":");

function byPrecedence(one: Entry<Ranked>, other: Entry<Ranked>): number {
  return (
    other.route.priority - one.route.priority ||
    other.pattern.length - one.pattern.length ||
    one.route.order - other.route.order ||
    (one.route.id < other.route.id ? -1 : 1)
  );
}

function insertRanked<Route extends Ranked>(entries: Entry<Route>[], entry: Entry<Route>): void {
  entries.splice(entries.findLastIndex((other) => byPrecedence(other, entry) <= 0) + 1, 0, entry);
}

function grow<Route>(root: Branch<Route>, rest: string, entry: Entry<Route>): void {
  let branch = root;
  for (const segment of rest.split("/")) {
    const star = segment.indexOf("*");
    if (isParameter(segment)) {
      branch.parameter ??= {};
      branch = branch.parameter;
    } else if (star === -1) {
      branch.literals ??= new Map();
      branch = remember(branch.literals, segment, () => ({}));
    } else {
      branch.wildcards ??= new AffixMap("prefix");
      remember(branch.wildcards, segment.slice(0, star), () => []).push(entry);
      return;
    }
  }
  branch.ends ??= [];
  branch.ends.push(entry);
}

function collect<Route>(
  branch: Branch<Route> | undefined,
  segments: string[],
  depth: number,
  found: Entry<Route>[],
): void {
  if (!branch) return;
  const segment = segments[depth];
  if (segment === undefined) {
    if (branch.ends) found.push(...branch.ends);
    return;
  }
  branch.wildcards?.find(segment, (entries) => void found.push(...entries));
  collect(branch.literals?.get(segment), segments, depth + 1, found);
  if (segment !== "") collect(branch.parameter, segments, depth + 1, found);
}

/** Paths in APISIX's order: the exact one, then the longest fixed prefix; within each, by priority. */
export class PathIndex<Route extends Ranked> {
  readonly #exact = new Map<string, Entry<Route>[]>();
  #families: AffixMap<Family<Route>> | undefined;

  add(pattern: string, route: Route): void {
    const entry = { route, pattern };
    const parameter = pattern.includes(":") ? pattern.search(FIRST_PARAMETER) : -1;
    const fixedLength = parameter === -1 ? pattern.indexOf("*") : parameter + 1;
    if (fixedLength === -1) {
      const entries = this.#exact.get(pattern);
      if (entries) insertRanked(entries, entry);
      else this.#exact.set(pattern, [entry]);
      return;
    }

    this.#families ??= new AffixMap("prefix");
    const family = remember(this.#families, pattern.slice(0, fixedLength), (): Family<Route> => ({ prefixes: [] }));
    if (parameter === -1) insertRanked(family.prefixes, entry);
    else {
      family.parameters ??= {};
      grow(family.parameters, pattern.slice(fixedLength), entry);
    }
  }

  /** The first entry for `path` that `accepts` takes. */
  find(path: string, accepts: (entry: Entry<Route>) => boolean): Entry<Route> | undefined {
    return (
      this.#exact.get(path)?.find(accepts) ??
      this.#families?.find(path, ({ prefixes, parameters }, fixedLength) => {
        if (!parameters) return prefixes.find(accepts);
        const candidates = [...prefixes];
        collect(parameters, path.slice(fixedLength).split("/"), 0, candidates);
        return candidates.sort(byPrecedence).find(accepts);
      })
    );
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
