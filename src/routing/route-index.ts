import type { Configuration } from "../config/configuration.ts";
import type { Address } from "../config/records.ts";
import { END, HOSTS, literal, PARAMETER, routeTermsOf, TermWriter, WILDCARD } from "../config/route-terms.ts";
import type { GrowingIndex } from "../config/shared-index.ts";
import { TermTree } from "./term-tree.ts";

/** The scopes that have one host, which is as a route writes it. Undefined stands for routes that name none. */
export interface HostGroup {
  host: string | undefined;
  scopes: TermTree;
}

const NO_WILDCARDS: readonly never[] = [];

/** The wildcards of `tree` that fit `text`, longest first. It takes one lookup for each length that they have. */
function wildcardsFitting(
  tree: TermTree,
  text: string,
  side: "start" | "end",
): readonly [found: TermTree, fixed: string][] {
  const byLength = tree.branch(WILDCARD)?.branches();
  if (!byLength) return NO_WILDCARDS;
  const fitting: [TermTree, string][] = [];
  byLength.forEach((texts, digits) => {
    const length = Number(digits);
    if (length > text.length) return;
    const fixed = side === "start" ? text.slice(0, length) : text.slice(text.length - length);
    const found = texts.branch(literal(fixed));
    if (found) fitting.push([found, fixed]);
  });
  return fitting.sort((one, other) => other[1].length - one[1].length);
}

/** Follows the segments of `path` that begin at `start`. */
function collectShapes(tree: TermTree | undefined, path: string, start: number, shapes: TermTree[]): void {
  if (!tree) return;
  if (start > path.length) {
    const end = tree.branch(END);
    if (end) shapes.push(end);
    return;
  }
  const slash = path.indexOf("/", start);
  const segment = path.slice(start, slash === -1 ? undefined : slash);
  const next = start + segment.length + 1;
  for (const [shape] of wildcardsFitting(tree, segment, "start")) shapes.push(shape);
  collectShapes(tree.branch(literal(segment)), path, next, shapes);
  if (segment !== "") collectShapes(tree.branch(PARAMETER), path, next, shapes);
}

/** The terms of config/route-terms.ts, as a request asks for them. It may name routes that a revision does not have. */
export class RouteIndex implements GrowingIndex {
  readonly #terms: TermTree;

  constructor(configuration: Configuration) {
    this.#terms = new TermTree(
      configuration.routeTerms ?? routeTermsOf(configuration.all("routes").values(), configuration.all("services")),
    );
  }

  get size(): number {
    return this.#terms.size;
  }

  add({ kind, id }: Address, configuration: Configuration): void {
    const writer = new TermWriter(
      (term) => this.#terms.add(term),
      (service) => configuration.get("services", service),
    );
    const route = kind === "routes" ? configuration.get(kind, id) : undefined;
    if (route) writer.route(route);
    if (kind === "services") writer.service(id);
  }

  /** The shapes of pattern that fit `path`. Each has a branch for a scope, and that has one for each route's id. */
  shapesFor(path: string): TermTree[] {
    const shapes: TermTree[] = [];
    collectShapes(this.#terms, path, 0, shapes);
    return shapes;
  }

  /** The exact host, then wildcard hosts by longest suffix, then no host. */
  groupsFor(host: string): HostGroup[] {
    const hosts = this.#terms.branch(HOSTS);
    if (!hosts) return [];
    const exact = hosts.branch(literal(host));
    const groups: HostGroup[] = exact ? [{ host, scopes: exact }] : [];
    for (const [scopes, suffix] of wildcardsFitting(hosts, host, "end")) groups.push({ host: `*${suffix}`, scopes });
    const any = hosts.branch(END);
    if (any) groups.push({ host: undefined, scopes: any });
    return groups;
  }
}
