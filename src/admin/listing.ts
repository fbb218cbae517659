import type { Kind, StoredRecord } from "../config/records.ts";
import { childOf } from "../support/json.ts";
import { describeError } from "../support/log.ts";
import { compileFilter } from "../support/regex.ts";
import { badRequest } from "./replies.ts";

type Query = Record<string, string | undefined>;
type Filter = (value: StoredRecord["value"]) => boolean;

function matcher(parameter: string, pattern: string): (text: unknown) => boolean {
  try {
    const matches = compileFilter(pattern);
    return (text) => typeof text === "string" && matches(text);
  } catch (error) {
    throw badRequest(`invalid argument ${parameter}: ${describeError(error)}`);
  }
}

function filtersOf(kind: Kind, { name, uri, label, filter }: Query): Filter[] {
  const filters: Filter[] = [];
  if (name) {
    const matches = matcher("name", name);
    filters.push((value) => matches(value.name));
  }
  if (uri) {
    const matches = matcher("uri", uri);
    filters.push((value) => [value.uri ?? value.uris].flat().some(matches));
  }
  if (label) filters.push((value) => childOf(value.labels, label) !== undefined);
  for (const [field, id] of new URLSearchParams(kind === "routes" ? filter : undefined)) {
    if (field !== "service_id" && field !== "upstream_id")
      throw badRequest("invalid argument filter: it takes service_id and upstream_id");
    filters.push((value) => value[field] !== undefined && String(value[field]) === id);
  }
  return filters;
}

export class PageSizeError extends Error {}

/** `total` counts what the filters leave, before paging. Paging needs both `page` and `page_size`. */
export function selectPage(
  kind: Kind,
  records: readonly StoredRecord[],
  query: Query,
): { total: number; page: StoredRecord[] } {
  const filters = filtersOf(kind, query);
  const selected = records.filter(({ value }) => filters.every((passes) => passes(value)));
  if (query.page === undefined || query.page_size === undefined) return { total: selected.length, page: selected };

  const size = Number(query.page_size);
  if (!Number.isInteger(size) || size < 10 || size > 500)
    throw new PageSizeError("page_size must be between 10 and 500");
  const start = (Math.max(1, Math.floor(Number(query.page)) || 1) - 1) * size;
  return {
    total: selected.length,
    page: selected.sort((one, other) => one.createdIndex - other.createdIndex).slice(start, start + size),
  };
}
