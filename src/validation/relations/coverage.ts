import type { RecordOf } from "../../config/configuration.ts";
import { byPrecedence, type Entry } from "../../routing/path-index.ts";
import { includesRange, parseRange, type Range } from "../../support/addresses.ts";
import { remember } from "../../support/bounded-map.ts";

export type Route = RecordOf<"routes">;

/** One host and one pattern of a route. The host is empty for a route that has none. */
export interface Offer extends Entry {
  route: Route;
  host: string;
  /** The pattern without the names of its parameters. */
  shape: string;
}

interface Conditions {
  /** The rules of `vars` that must all hold, as text. */
  rules: Set<string>;
  ranges: Range[] | undefined;
  /** Equal for routes with equal conditions, and empty for none. */
  label: string;
  /** The rules mean something else under another pattern. */
  readsParameters: boolean;
  /** The rules mean something else on another route. */
  readsRoute: boolean;
}

const MOST_RANGES = 100;
const known = new WeakMap<Route, Conditions>();

function rulesOf(rule: unknown[]): string[] {
  const isAnd = String(rule[0]).toUpperCase() === "AND";
  if (isAnd || typeof rule[0] !== "string") return (rule.slice(isAnd ? 1 : 0) as unknown[][]).flatMap(rulesOf);
  return [JSON.stringify(rule.length === 2 ? [rule[0], "==", rule[1]] : rule)];
}

export function conditionsOf(route: Route): Conditions {
  return remember(known, route, () => {
    const { vars = [], remote_addr: range, remote_addrs: ranges } = route.value;
    const rules = rulesOf(vars).sort();
    const listed = range === undefined ? ranges : [range];
    return {
      rules: new Set(rules),
      ranges: listed?.map(parseRange).filter((parsed) => parsed !== undefined),
      label: [...rules, ...(listed ?? [])].join(),
      readsParameters: rules.some((rule) => rule.includes('"uri_param_')),
      readsRoute: rules.some((rule) => /"(?:route|service)_/.test(rule)),
    };
  });
}

export const shapeOf = (pattern: string): string =>
  pattern === "*" ? "/*" : pattern.replace(/\/:[^/]+/g, "/:_").replace(/\*\w+$/, "*");

function coversShape(wide: string, narrow: string): boolean {
  if (wide === narrow) return true;
  const inner = narrow.split("/");
  const outer = wide.split("/");
  for (const [index, segment] of outer.entries()) {
    const other = inner[index];
    if (other === undefined) return false;
    if (segment.endsWith("*")) return segment === "*" || (other !== ":_" && other.startsWith(segment.slice(0, -1)));
    if (segment === ":_" ? other === "" || other.endsWith("*") : other !== segment) return false;
  }
  return outer.length === inner.length;
}

function coversConditions(wide: Offer, narrow: Offer): boolean {
  const [outer, inner] = [conditionsOf(wide.route), conditionsOf(narrow.route)];
  if (outer.readsRoute || (outer.readsParameters && wide.pattern !== narrow.pattern)) return false;
  if (outer.label === inner.label) return true;
  for (const rule of outer.rules) if (!inner.rules.has(rule)) return false;
  // Leaving ranges out can only miss a shadow.
  const ranges = outer.ranges?.slice(0, MOST_RANGES);
  return !ranges || (inner.ranges?.every((range) => ranges.some((other) => includesRange(other, range))) ?? false);
}

/** The router tries the host `*` before no host, and the path `/*` before `*`. */
const rankOf = ({ host, pattern }: Offer) => Number(host === "*") * 2 + Number(pattern !== "*");

/**
 * Whether `wide` is tried first and takes every request of `narrow`, methods aside. Both have the same host and the same
 * fixed text, since a route that is tried first for either reason takes less. A route with a `ttl` gives way in time.
 */
export function overshadows(wide: Offer, narrow: Offer): boolean {
  if (wide.route === narrow.route || wide.route.expiresAt !== undefined) return false;
  const isFirst = (rankOf(narrow) - rankOf(wide) || byPrecedence(wide, narrow)) < 0;
  return isFirst && coversConditions(wide, narrow) && coversShape(wide.shape, narrow.shape);
}
