import type { Configuration, RecordOf } from "../config/configuration.ts";
import type { Bindings } from "../env.ts";
import { plainHost } from "../http/target.ts";
import { compileAddressRanges } from "../support/addresses.ts";
import { remember } from "../support/bounded-map.ts";
import { AffixMap } from "./affix-map.ts";
import { type Condition, compileRouteCondition, revealCondition } from "./conditions.ts";
import { type Entry, PathIndex } from "./path-index.ts";
import { type RequestFacts, readsBody } from "./variables.ts";

interface Guard {
  allows: Condition;
  vars: Condition | undefined;
  readsBody: boolean;
}

/** One of a route's patterns. */
export interface RouteMatch extends Entry {
  record: RecordOf<"routes">;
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

/** Exact hosts, then wildcard hosts by longest suffix, then routes without a host. */
export class RouteTable {
  readonly #byHost = new Map<string, PathIndex<RouteMatch>>();
  readonly #byHostSuffix = new AffixMap<PathIndex<RouteMatch>>("suffix");
  readonly #anyHost = new PathIndex<RouteMatch>();
  readonly #env: Bindings;

  constructor(configuration: Configuration, env: Bindings) {
    this.#env = env;
    for (const record of configuration.all("routes").values()) {
      const { value } = record;
      if (value.status === 0) continue;
      const inherited =
        value.service_id === undefined ? undefined : configuration.get("services", value.service_id)?.value.hosts;
      const hosts = value.hosts ?? (value.host === undefined ? inherited : [value.host]);
      if (hosts) for (const host of hosts) addPaths(this.#indexFor(plainHost(host)), record);
      else addPaths(this.#anyHost, record);
    }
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
    const { host } = facts;
    const path = facts.target.decoded;
    const match =
      this.#byHost.get(host)?.find(path, accepts) ??
      this.#byHostSuffix.find(host, (index) => index.find(path, accepts)) ??
      this.#anyHost.find(path, accepts);
    return needsBody ? NEEDS_BODY : match;
  }

  #indexFor(host: string): PathIndex<RouteMatch> {
    const create = () => new PathIndex<RouteMatch>();
    return host.startsWith("*")
      ? remember(this.#byHostSuffix, host.slice(1), create)
      : remember(this.#byHost, host, create);
  }
}

function addPaths(index: PathIndex<RouteMatch>, record: RecordOf<"routes">): void {
  const { id, createdIndex: order, value } = record;
  const priority = value.priority ?? 0;
  for (const pattern of value.uris ?? [value.uri as string])
    index.add({ pattern, priority, order, id, record, guard: undefined });
}
