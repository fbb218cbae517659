import { isIndirect, isObject } from "../../../plugin-api/helpers/index.ts";
import { fields } from "../../../plugin-api/index.ts";
import { sizeOf, type Visit } from "./visit.ts";

export type Entry = Record<string, unknown>;
type Lookup = (visit: Visit) => unknown;

const DEEPEST = 5;
const SENT_HEADER = "sent_http_";

/** What only a log can know, and what APISIX gives as a number. */
const LOG_VARIABLES = new Map<string, Lookup>(
  Object.entries<Lookup>({
    status: (visit) => visit.status,
    request_id: (visit) => visit.id(),
    request_time: (visit) => visit.latency / 1000,
    request_length: (visit) => sizeOf(visit.sent),
    request_body: (visit) => visit.sent.body,
    bytes_sent: (visit) => sizeOf(visit.answered),
    body_bytes_sent: (visit) => visit.answered.bodySize,
    resp_body: (visit) => visit.answered.body ?? "",
    upstream_addr: (visit) => visit.upstream,
    upstream_response_time: ({ upstreamLatency }) => upstreamLatency && upstreamLatency / 1000,
  }),
);

const variableIn = (value: unknown) =>
  typeof value === "string" && value.startsWith("$") ? value.slice(1) : undefined;

function logVariable(name: string): Lookup | undefined {
  if (!name.startsWith(SENT_HEADER)) return LOG_VARIABLES.get(name);
  const header = name.slice(SENT_HEADER.length).replaceAll("_", "-");
  return ({ request }) => request.responseHeaders.get(header) ?? undefined;
}

function compileValue(value: unknown, depth: number): Lookup {
  if (isObject(value)) return compileFormat(depth < DEEPEST ? value : {}, depth + 1);
  const name = variableIn(value);
  if (name === undefined) return () => value;
  // Half of a surrogate pair makes some receivers refuse the whole batch.
  return logVariable(name) ?? (({ request }) => request.variable(name)?.toWellFormed());
}

/** A variable that has no value leaves its key undefined. */
export function compileFormat(format: Entry, depth = 1): (visit: Visit) => Entry {
  const members = Object.entries(format).map(([key, value]) => [key, compileValue(value, depth)] as const);
  return (visit) => Object.fromEntries(members.map(([key, lookup]) => [key, lookup(visit)]));
}

export function unknownVariablesIn(format: Entry): string[][] {
  return Object.entries(format).flatMap(([key, value]) => {
    if (isObject(value)) return unknownVariablesIn(value).map((path) => [key, ...path]);
    const name = variableIn(value);
    const isKnown =
      name === undefined || isIndirect(`$${name}`) || logVariable(name) || fields.variable.safeParse(name).success;
    return isKnown ? [] : [[key]];
  });
}
