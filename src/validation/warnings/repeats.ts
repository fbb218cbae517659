import { isObject, type Path } from "../../support/json.ts";
import { warningAt } from "./wording.ts";

/** Lists that stand for sets. In others, such as a header's values, a repeat has a meaning. */
const SET =
  /^(?:methods|uris|remote_addrs|(?:white|black)list|http_statuses|regions|claims_to_verify|\w+_origins_by_\w+)$/;
/** Sets of host or header names, in which case does not count. */
const NAME_SET = /^(?:\w*hosts|remove|(?:request|upstream|client)_headers\w*)$/;
const USERS_OWN_KEYS = /^(?:labels|metadata|vars|set|add|_meta)$/;

function repeatIn(list: unknown[], path: Path): string[] {
  const field = String(path.at(-1));
  const ignoresCase = NAME_SET.test(field);
  const positions = new Map<string, number>();
  for (const [index, item] of ignoresCase || SET.test(field) ? list.entries() : []) {
    if (typeof item === "object") continue;
    const text = ignoresCase ? String(item).toLowerCase() : String(item);
    const first = positions.get(text);
    if (first !== undefined)
      return [
        warningAt(path, `item ${index + 1} repeats item ${first + 1}; remove the duplicate, or write what was meant`),
      ];
    positions.set(text, index);
  }
  return [];
}

/** A repeat does no harm by itself, but it often stands where another value was meant. */
export function repeatedItems(value: unknown, path: Path): string[] {
  if (Array.isArray(value))
    return [...repeatIn(value, path), ...value.flatMap((item, index) => repeatedItems(item, [...path, index]))];
  return Object.entries(isObject(value) ? value : {}).flatMap(([field, item]) =>
    USERS_OWN_KEYS.test(field) ? [] : repeatedItems(item, [...path, field]),
  );
}
