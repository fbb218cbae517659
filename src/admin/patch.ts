import { childOf, isObject, type JsonObject } from "../support/json.ts";
import { badRequest } from "./replies.ts";

/** APISIX's merge: `null` deletes, objects merge, and anything else replaces. So does `{}`, which Lua takes for a list. */
export function mergePatch(target: JsonObject, patch: JsonObject): JsonObject {
  const merged = new Map(Object.entries(target));
  for (const [key, value] of Object.entries(patch)) {
    const old = merged.get(key);
    if (value === null) merged.delete(key);
    else if (isObject(value) && Object.keys(value).length > 0)
      merged.set(key, mergePatch(isObject(old) ? old : {}, value));
    else merged.set(key, value);
  }
  return Object.fromEntries(merged);
}

/** Replaces the subtree at `path`, creating missing parents. */
export function replaceAt(target: unknown, path: readonly string[], value: unknown, depth = 0): unknown {
  const key = path[depth];
  if (key === undefined) return value;
  if (target !== undefined && !isObject(target))
    throw badRequest(`invalid sub-path: /${path.slice(0, depth).join("/")}`);
  return Object.fromEntries([
    ...Object.entries(target ?? {}),
    [key, replaceAt(childOf(target, key), path, value, depth + 1)],
  ]);
}
