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

/** Visits the wildcards of `tree` that fit `text`, longest first. It takes one lookup for each length that they have. */
function forEachWildcard(
  tree: TermTree,
  text: string,
  side: "start" | "end",
  visit: (found: TermTree, fixed: string) => void,
): void {
  const byLength = tree.branch(WILDCARD)?.branches();
  if (!byLength) return;
  for (const [digits, texts] of [...byLength].sort(([one], [other]) => Number(other) - Number(one))) {
    const length = Number(digits);
    if (length > text.length) continue;
    const fixed = side === "start" ? text.slice(0, length) : text.slice(text.length - length);
    const found = texts.branch(literal(fixed));
    if (found) visit(found, fixed);
  }
}

function collectShapes(
  tree: TermTree | undefined,
  segments: readonly string[],
  depth: number,
  shapes: TermTree[],
): void {
  if (!tree) return;
  const segment = segments[depth];
  if (segment === undefined) {
    const end = tree.branch(END);
    if (end) shapes.push(end);
    return;
  }
  forEachWildcard(tree, segment, "start", (shape) => shapes.push(shape));
  collectShapes(tree.branch(literal(segment)), segments, depth + 1, shapes);
  if (segment !== "") collectShapes(tree.branch(PARAMETER), segments, depth + 1, shapes);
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
    collectShapes(this.#terms, path.split("/"), 0, shapes);
    return shapes;
  }

  /** The exact host, then wildcard hosts by longest suffix, then no host. */
  groupsFor(host: string): HostGroup[] {
    const hosts = this.#terms.branch(HOSTS);
    if (!hosts) return [];
    const exact = hosts.branch(literal(host));
    const groups: HostGroup[] = exact ? [{ host, scopes: exact }] : [];
    forEachWildcard(hosts, host, "end", (scopes, suffix) => groups.push({ host: `*${suffix}`, scopes }));
    const any = hosts.branch(END);
    if (any) groups.push({ host: undefined, scopes: any });
    return groups;
  }
}
