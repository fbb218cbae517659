import { nodesOf } from "../config/nodes.ts";
import type { Kind } from "../config/records.ts";
import { resourceSchemas } from "../config/schemas/resources.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { isAddress } from "../support/addresses.ts";
import { childOf, isObject, type JsonObject } from "../support/json.ts";
import { jsonSchemaOf } from "../validation/schema-check.ts";

/** Reads the JSON Schema, since parsing would refuse a masked credential or a reference that stands for a URI. */
function filled(value: unknown, schema: unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => filled(item, childOf(schema, "items")));
  const properties = childOf(schema, "properties");
  if (!isObject(value) || !isObject(properties)) return value;
  const result = { ...value };
  for (const [name, property] of Object.entries(properties)) {
    const field = childOf(value, name) ?? childOf(property, "default");
    if (field !== undefined) result[name] = filled(field, property);
  }
  return result;
}

export const hasNamedNode = (upstream: Upstream): boolean => nodesOf(upstream).some(({ host }) => !isAddress(host));

function runningUpstream(upstream: Upstream): JsonObject {
  const written = Array.isArray(upstream.nodes) ? upstream.nodes : [];
  const nodes = nodesOf(upstream).map(({ host, port, weight }, index) => ({ ...written[index], host, port, weight }));
  // The default goes by the node, so an upstream with both names and addresses has no one value.
  const hostRules = new Set(nodes.map(({ host }) => (isAddress(host) && !upstream.binding ? "pass" : "node")));
  return {
    type: "roundrobin",
    scheme: "http",
    hash_on: "vars",
    ...(hostRules.size === 1 && { pass_host: [...hostRules][0] }),
    ...upstream,
    nodes,
  };
}

/** A route, service or upstream as it runs: with its defaults, its plugins' too, and its nodes as a list. */
export function withDefaults(kind: Kind, stored: JsonObject, registry: PluginRegistry): JsonObject {
  const value = filled(stored, jsonSchemaOf(resourceSchemas[kind])) as JsonObject;
  if (kind === "upstreams") return runningUpstream(value as Upstream);
  const plugins = Object.entries(value.plugins ?? {}).map(([name, config]) => {
    const schema = registry.get(name)?.schema;
    return [name, filled(config, schema && jsonSchemaOf(schema))];
  });
  return {
    ...(kind === "routes" && { status: 1, priority: 0 }),
    ...value,
    ...(isObject(value.plugins) && { plugins: Object.fromEntries(plugins) }),
    ...(isObject(value.upstream) && { upstream: runningUpstream(value.upstream as Upstream) }),
  };
}
