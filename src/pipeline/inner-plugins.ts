import type { Plugin } from "../plugin-api/index.ts";
import { childOf, isObject, type JsonObject, type Path, valueAt } from "../support/json.ts";

/** One plugin's configuration inside another's. */
export interface InnerEntry {
  name: string;
  /** From the outer configuration. It ends with `name`. */
  path: Path;
  config: JsonObject;
}

function keysOf(value: unknown): Path {
  if (Array.isArray(value)) return [...value.keys()];
  return isObject(value) ? Object.keys(value) : [];
}

/** In the order in which they are written. */
export function innerEntriesOf(outer: Plugin | undefined, config: JsonObject): InnerEntry[] {
  if (!outer?.innerPlugins) return [];
  let found: { path: Path; value: unknown }[] = [{ path: [], value: config }];
  for (const step of [...outer.innerPlugins.at.split("."), "*"]) {
    found = found.flatMap(({ path, value }) =>
      (step === "*" ? keysOf(value) : [step]).map((key) => ({ path: [...path, key], value: valueAt(value, [key]) })),
    );
  }
  return found.map(({ path, value }) => ({ name: String(path.at(-1)), path, config: value as JsonObject }));
}

/** Why `outer` cannot run this entry, if it cannot. The first two are in APISIX's words. */
export function objectionToInner(outer: Plugin, { name, config }: InnerEntry, inner?: Plugin): string | undefined {
  if (!inner) return `${name.slice(0, 100)} plugin did not found`;
  // The store learns what a resource names and claims from its outer plugins alone.
  const needsResource = inner.innerPlugins ?? inner.references ?? inner.upstreamPaths ?? inner.group;
  if (needsResource || (outer.innerPlugins?.authenticationOnly && !inner.consumer))
    return `${name} plugin is not supported`;
  if (!isObject(config)) return `${name} takes an object`;
  return childOf(config, "_meta") === undefined ? undefined : `${name} takes no _meta here; give it to ${outer.name}`;
}

/** Where an inner plugin's name stands in a path that starts at `plugins`, if the path leads into one. */
export function innerNameAt(path: Path, plugins: ReadonlyMap<string, Plugin>): number | undefined {
  const steps = path[0] === "plugins" ? plugins.get(String(path[1]))?.innerPlugins?.at.split(".") : undefined;
  const leadsIn = steps?.every((step, index) => step === "*" || step === String(path[index + 2]));
  return steps && leadsIn && path.length > steps.length + 2 ? steps.length + 2 : undefined;
}
