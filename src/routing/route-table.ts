import type { Configuration, RecordOf } from "../config/configuration.ts";
import { ownHostsOf, patternsOf, shapeOf } from "../config/route-terms.ts";
import { SharedIndex } from "../config/shared-index.ts";
import type { Bindings } from "../env.ts";
import { plainHost } from "../http/target.ts";
import { compileAddressRanges } from "../support/addresses.ts";
import { remember } from "../support/bounded-map.ts";
import { type Condition, compileRouteCondition, revealCondition } from "./conditions.ts";
import { byPrecedence, type Entry, FIRST_SPECIAL } from "./path-index.ts";
import { type HostGroup, RouteIndex } from "./route-index.ts";
import type { TermTree } from "./term-tree.ts";
import { type RequestFacts, readsBody } from "./variables.ts";

interface Guard {
  allows: Condition;
  vars: Condition | undefined;
  readsBody: boolean;
}

/** One of a route's patterns. */
export interface RouteMatch extends Entry {
  record: RecordOf<"routes">;
  /** Of the text before the first `:name` or `*`. An exact path counts as longer than any. */
  fixedLength: number;
  /** Compiled when the route is first a candidate, which keeps a cold start short. */
  guard: Guard | undefined;
}

/** A candidate's `vars` read the body: read it, and match again. */
export const NEEDS_BODY = Symbol("needs body");

function compileGuard({ value: route }: RecordOf<"routes">, env: Bindings): Guard {
  const methods: readonly string[] | undefined = route.methods?.length ? route.methods : undefined;
  const ranges = route.remote_addrs ?? (route.remote_addr === undefined ? undefined : [route.remote_addr]);
  const isAllowedAddress = ranges && compileAddressRanges(ranges);
  return {
    allows: (facts) => (methods?.includes(facts.method) ?? true) && (isAllowedAddress?.(facts.clientAddress) ?? true),
    vars: route.vars && compileRouteCondition(revealCondition(route.vars, env)),
    readsBody: route.vars !== undefined && readsBody(route.vars),
  };
}

const INDEX = new SharedIndex(["routes", "services"], (configuration) => new RouteIndex(configuration));
const plainHosts = new WeakMap<readonly string[], Set<string>>();

function matchesByShape(record: RecordOf<"routes">): Map<string, RouteMatch[]> {
  const { id, createdIndex: order, value } = record;
  const matches = (value.status === 0 ? [] : patternsOf(value)).map((pattern) => {
    const special = pattern.search(FIRST_SPECIAL);
    const fixedLength = special === -1 ? Number.MAX_SAFE_INTEGER : special;
    return { pattern, priority: value.priority ?? 0, order, id, record, fixedLength, guard: undefined };
  });
  return Map.groupBy(matches, ({ pattern }) => shapeOf(pattern));
}

/** APISIX's order: the exact path, then the longest fixed text; within each, by priority. */
const inOrder = (one: RouteMatch, other: RouteMatch) => other.fixedLength - one.fixedLength || byPrecedence(one, other);

interface Candidate {
  match: RouteMatch;
  hosts: ReadonlySet<string> | undefined;
}

/** The routes of one revision. Making one costs what was written since the one before, since revisions share an index. */
export class RouteTable {
  readonly #configuration: Configuration;
  readonly #env: Bindings;
  readonly #index: RouteIndex;
  readonly #matchesByRoute: WeakMap<RecordOf<"routes">, Map<string, RouteMatch[]>>;
  /** By the branch of the index that names them. */
  readonly #candidates = new Map<TermTree, Candidate[]>();

  /** The conditions that `earlier` has compiled are kept, with the secrets that they have revealed. */
  constructor(configuration: Configuration, env: Bindings, earlier?: RouteTable) {
    this.#matchesByRoute = earlier ? earlier.#matchesByRoute : new WeakMap();
    this.#configuration = configuration;
    this.#env = env;
    this.#index = INDEX.covering(configuration);
  }

  /** `consider` is told of a candidate before its `vars` run, since they can read its path parameters. */
  match(facts: RequestFacts, consider: (candidate: RouteMatch) => void): RouteMatch | typeof NEEDS_BODY | undefined {
    let needsBody = false;
    const accepts = (entry: RouteMatch) => {
      entry.guard ??= compileGuard(entry.record, this.#env);
      const { allows, vars, readsBody } = entry.guard;
      if (!allows(facts)) return false;
      if (!vars) return true;
      needsBody = readsBody && !facts.bodyFields;
      consider(entry);
      return needsBody || vars(facts);
    };
    const shapes = this.#index.shapesFor(facts.target.decoded);
    for (const group of this.#index.groupsFor(facts.host)) {
      const match = this.#matchesIn(group, shapes).find(accepts);
      if (match) return needsBody ? NEEDS_BODY : match;
    }
    return undefined;
  }

  /** Best first. */
  #matchesIn({ host, scopes }: HostGroup, shapes: readonly TermTree[]): RouteMatch[] {
    const matches: RouteMatch[] = [];
    for (const shape of shapes) {
      // A path may have thousands of scopes, and so may a host, but seldom both.
      for (const scope of (shape.size < scopes.size ? shape : scopes).branches().keys()) {
        const ids = scopes.branch(scope) && shape.branch(scope);
        if (!ids) continue;
        const candidates = this.#candidates.get(ids) ?? this.#lookUp(ids, shape.prefix);
        for (const { match, hosts } of candidates)
          if (host === undefined ? !hosts : hosts?.has(host)) matches.push(match);
      }
    }
    // A route that has changed its scope is named under both.
    return matches.length > 1 ? [...new Set(matches)].sort(inOrder) : matches;
  }

  /** Keeps what the index says only where this revision bears it out. */
  #lookUp(ids: TermTree, shape: string): Candidate[] {
    const candidates = [...ids.branches().keys()].flatMap((id) => {
      const record = this.#configuration.get("routes", id);
      if (!record) return [];
      const hosts = this.#hostsOf(record);
      const matches = remember(this.#matchesByRoute, record, () => matchesByShape(record));
      return (matches.get(shape) ?? []).map((match) => ({ match, hosts }));
    });
    candidates.sort((one, other) => inOrder(one.match, other.match));
    this.#candidates.set(ids, candidates);
    return candidates;
  }

  #hostsOf({ value }: RecordOf<"routes">): ReadonlySet<string> | undefined {
    const { service_id: id } = value;
    const hosts =
      ownHostsOf(value) ?? (id === undefined ? undefined : this.#configuration.get("services", id)?.value.hosts);
    return hosts && remember(plainHosts, hosts, () => new Set(hosts.map(plainHost)));
  }
}
