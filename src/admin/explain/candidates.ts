import { Configuration, type RecordOf } from "../../config/configuration.ts";
import { ownHostsOf, patternsOf } from "../../config/route-terms.ts";
import { SNAPSHOT_FORMAT } from "../../config/snapshot.ts";
import { plainHost } from "../../http/target.ts";
import type { RequestContext } from "../../pipeline/context.ts";
import { compileRouteCondition, revealCondition } from "../../routing/conditions.ts";
import { FIRST_SPECIAL } from "../../routing/path-index.ts";
import { type RouteMatch, RouteTable } from "../../routing/route-table.ts";
import { compileAddressRanges } from "../../support/addresses.ts";
import { mask } from "../../validation/credentials.ts";
import type { Candidate } from "./contract.ts";

const MOST_LISTED = 50;
const LONGEST_QUOTE = 200;
const NEVER = [["request_method", "==", ""]];

type Route = RecordOf<"routes">;
type Loss = Pick<Candidate, "reason" | "detail">;

/** Every route whose path fits, best first. A table of the paths alone is asked, in which each route declines. */
function routesFitting(context: RequestContext, path: string): RouteMatch[] {
  const { configuration } = context.compiled;
  const mayFit = (pattern: string) => path.startsWith(pattern.split(FIRST_SPECIAL, 1)[0] ?? "");
  const records = [...configuration.all("routes").values()].flatMap((route) => {
    const uris = patternsOf(route.value).filter(mayFit);
    return uris.length > 0 ? [{ ...route, value: { uris, priority: route.value.priority, vars: NEVER } }] : [];
  });
  const paths = Configuration.EMPTY.withSnapshot({ format: SNAPSHOT_FORMAT, revision: 1, records });
  const found = new Map<string, RouteMatch>();
  new RouteTable(paths, {}).match(context.variant({ target: { ...context.target, decoded: path } }), (match) => {
    if (!found.has(match.id)) found.set(match.id, { ...match, record: configuration.get("routes", match.id) as Route });
  });
  return [...found.values()];
}

/** How closely the route's hosts fit: 0 when it names none, and undefined when none fits. */
function hostFit({ value }: Route, { host, compiled }: RequestContext): { hosts: readonly string[]; fit?: number } {
  const service = value.service_id === undefined ? undefined : compiled.configuration.get("services", value.service_id);
  const hosts = ownHostsOf(value) ?? service?.value.hosts;
  if (!hosts) return { hosts: [], fit: 0 };
  const fits = hosts.map(plainHost).flatMap((pattern) => {
    if (pattern === host) return [Number.POSITIVE_INFINITY];
    return pattern.startsWith("*") && host.endsWith(pattern.slice(1)) ? [pattern.length] : [];
  });
  return { hosts, fit: fits.length > 0 ? Math.max(...fits) : undefined };
}

const quote = (text: string) => (text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text);

/** The first of the route's conditions that fails, with any credential in it masked. */
function failedCondition(match: RouteMatch, context: RequestContext): string | undefined {
  const { record } = match;
  const rulesOf = (vars: unknown[] = []) => (typeof vars[0] === "string" ? [vars] : vars);
  const facts = Object.assign(context.variant(), { match, plan: undefined });
  facts.headers.withhold(context.compiled.vouched.onRoute(record));
  const failed = rulesOf(record.value.vars).findIndex(
    (rule) => !compileRouteCondition(revealCondition([rule], context.env))(facts),
  );
  if (failed === -1) return undefined;
  return quote(JSON.stringify(rulesOf(mask(record, record.value, context.compiled.plugins).vars as unknown[])[failed]));
}

function refusalOf(match: RouteMatch, context: RequestContext): Loss | undefined {
  const {
    status,
    methods,
    remote_addr: range,
    remote_addrs: ranges = range === undefined ? undefined : [range],
  } = match.record.value;
  const { hosts, fit } = hostFit(match.record, context);
  if (status === 0) return { reason: "disabled", detail: "it is switched off by status: 0" };
  if (fit === undefined)
    return { reason: "host", detail: `it takes the host ${quote(hosts.join(" or "))}, not ${context.host}` };
  if (methods?.length && !methods.some((method) => method === context.method))
    return { reason: "method", detail: `it takes ${methods.join(" or ")}, not ${context.method}` };
  if (ranges && !compileAddressRanges(ranges)(context.clientAddress)) {
    const client = context.clientAddress ? `not ${context.clientAddress}` : "and no CF-Connecting-IP header gives one";
    return { reason: "remote_addr", detail: `it takes a client address in ${quote(ranges.join(" or "))}, ${client}` };
  }
  const condition = failedCondition(match, context);
  return condition ? { reason: "vars", detail: `its condition ${condition} does not hold` } : undefined;
}

function advantageOf(winner: RouteMatch, loser: RouteMatch, context: RequestContext): string {
  if (hostFit(winner.record, context).fit !== hostFit(loser.record, context).fit) return "names the host more closely";
  if (winner.fixedLength !== loser.fixedLength)
    return FIRST_SPECIAL.test(winner.pattern) ? "has more fixed text at the start of its path" : "has the exact path";
  if (winner.priority !== loser.priority) return `has a higher priority (${winner.priority} against ${loser.priority})`;
  if (winner.pattern.length !== loser.pattern.length) return "has the longer pattern";
  return winner.order === loser.order ? "has the lower id" : "is older";
}

/** A forgotten or surplus final slash is the usual reason why no path fits. */
function nearMisses(context: RequestContext): Candidate[] {
  const { decoded } = context.target;
  const other = decoded.endsWith("/") ? decoded.slice(0, -1) : `${decoded}/`;
  const detail = `its path fits ${other}, not ${decoded}`;
  return routesFitting(context, other).map(({ id, pattern }) => ({ id, uri: pattern, reason: "path", detail }));
}

/** Why each other route whose path fits does not take the request. Those of other hosts come last. */
export function candidatesOf(context: RequestContext): { candidates: Candidate[]; more: number } {
  const { match: winner } = context;
  const fitting = routesFitting(context, context.target.decoded).filter(({ id }) => id !== winner?.id);
  if (fitting.length === 0 && !winner) return { candidates: nearMisses(context).slice(0, MOST_LISTED), more: 0 };
  const ranked = fitting
    .map((match) => ({ match, fit: hostFit(match.record, context).fit ?? -1 }))
    .sort((one, other) => (one.fit === other.fit ? 0 : other.fit - one.fit));
  const candidates = ranked.slice(0, MOST_LISTED).flatMap(({ match }): Candidate[] => {
    const outranked = winner && {
      reason: "precedence" as const,
      detail: `it fits too, but ${winner.id} ${advantageOf(winner, match, context)}`,
    };
    const loss = refusalOf(match, context) ?? outranked;
    return loss ? [{ id: match.id, uri: match.pattern, ...loss }] : [];
  });
  return { candidates, more: Math.max(0, ranked.length - MOST_LISTED) };
}
