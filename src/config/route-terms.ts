import { plainHost } from "../http/target.ts";
import { hashText } from "../support/hash.ts";
import type { StoredRecord } from "./records.ts";
import type { ResourceValues } from "./schemas/resources.ts";

/*
 * The index of routes is a sorted list of terms, each a row of tokens that end in a slash:
 *
 *   =/=shops/:/=orders/$/s7/orders/     the route `orders` takes /shops/:shop/orders, for the hosts of scope `s7`
 *   @/=a.com/s7/                        that scope has the host a.com
 *
 * A scope is a service, or one list of hosts. Routes name it in place of its hosts, so the index grows with hosts plus
 * routes. Snapshots carry these terms: a change to them must raise DIRECTORY_LAYOUT.
 */

/** The first token of a host's term. */
export const HOSTS = "@";
export const PARAMETER = ":";
/** Followed by the length of the wildcard's fixed text, and then that text. */
export const WILDCARD = "*";
/** The end of a path. In place of a host, it stands for any. */
export const END = "$";
export const literal = (text: string): string => `=${text}`;

type Route = ResourceValues["routes"];

const wildcard = (text: string) => `${WILDCARD}/${text.length}/${literal(text)}/`;
const serviceScope = (id: string | number) => `s${id}`;

export const patternsOf = ({ uri, uris }: Route): readonly string[] => uris ?? (uri === undefined ? [] : [uri]);
export const ownHostsOf = ({ host, hosts }: Route): readonly string[] | undefined =>
  hosts ?? (host === undefined ? undefined : [host]);

/** How a pattern's terms begin. Patterns that differ only in the names of their parameters have one shape. */
export function shapeOf(pattern: string): string {
  let shape = "";
  for (const segment of pattern.split("/")) {
    if (segment.includes("*")) return shape + wildcard(segment.slice(0, segment.indexOf("*")));
    shape += `${segment.length > 1 && segment[0] === ":" ? PARAMETER : literal(segment)}/`;
  }
  return `${shape}${END}/`;
}

function hostTerms(hosts: readonly string[] | undefined, scope: string): string[] {
  const tokensOf = (host: string) => (host.startsWith("*") ? wildcard(host.slice(1)) : `${literal(host)}/`);
  return (hosts?.map((host) => tokensOf(plainHost(host))) ?? [`${END}/`]).map((host) => `${HOSTS}/${host}${scope}/`);
}

/** Hands `file` the terms of routes and services. Those of a list of hosts are given once, however many routes have it. */
export class TermWriter {
  readonly #file: (term: string) => void;
  readonly #serviceOf: (id: string) => StoredRecord | undefined;
  readonly #scopesByHosts = new Map<string | undefined, string>();
  readonly #services = new Set<string>();

  constructor(file: (term: string) => void, serviceOf: (id: string) => StoredRecord | undefined) {
    this.#file = file;
    this.#serviceOf = serviceOf;
  }

  route({ id, value }: StoredRecord): void {
    const route = value as Route;
    if (route.status === 0) return;
    const scope = this.#scopeOf(route);
    for (const pattern of patternsOf(route)) this.#file(`${shapeOf(pattern)}${scope}/${id}/`);
  }

  /** A service that does not exist has no hosts, so its routes are found, and say what is missing. */
  service(id: string): void {
    if (this.#services.has(id)) return;
    this.#services.add(id);
    const service = this.#serviceOf(id)?.value as ResourceValues["services"] | undefined;
    for (const term of hostTerms(service?.hosts, serviceScope(id))) this.#file(term);
  }

  #scopeOf(route: Route): string {
    const hosts = ownHostsOf(route);
    if (!hosts && route.service_id !== undefined) {
      const id = String(route.service_id);
      if (!this.#serviceOf(id)) this.service(id);
      return serviceScope(id);
    }
    const list = hosts?.join();
    let scope = this.#scopesByHosts.get(list);
    if (scope !== undefined) return scope;
    // Two lists may share a scope by chance, since a route's hosts are checked again when it is found.
    scope = list === undefined ? "h" : `h${hashText(list).toString(36)}`;
    this.#scopesByHosts.set(list, scope);
    for (const term of hostTerms(hosts, scope)) this.#file(term);
    return scope;
  }
}

/** The whole index, sorted. */
export function routeTermsOf(routes: Iterable<StoredRecord>, services: ReadonlyMap<string, StoredRecord>): string[] {
  const terms: string[] = [];
  const writer = new TermWriter(
    (term) => terms.push(term),
    (id) => services.get(id),
  );
  for (const id of services.keys()) writer.service(id);
  for (const route of routes) writer.route(route);
  return terms.sort();
}
