import type { Configuration, RecordOf } from "../config/configuration.ts";
import { functionId, type NodeFunction, nodesOf } from "../config/nodes.ts";
import { type OwnedUpstream, upstreamsOwnedBy } from "../config/owned-upstreams.ts";
import { KINDS, keyOf, type StoredRecord } from "../config/records.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import { rulesOf } from "../health/verdict/rules.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { type JsonObject, valueAt } from "../support/json.ts";
import type {
  ConsumerOutline,
  Outline,
  PluginOutline,
  RouteOutline,
  ServiceOutline,
  UpstreamOutline,
} from "./contract.ts";

interface PluginUse {
  name: string;
  config: JsonObject;
  holder: StoredRecord;
}

const NODE_KINDS = {
  "aws-lambda": "lambda",
  "azure-functions": "azure",
  openwhisk: "openwhisk",
  openfunction: "openfunction",
} as const;

const kindOf = (target: NodeFunction) => NODE_KINDS[Object.keys(target)[0] as keyof NodeFunction];
const isDisabled = ({ config }: PluginUse) => valueAt(config, ["_meta", "disable"]) === true;
const listOf = <Item>(one: Item | undefined) => (one === undefined ? undefined : [one]);

function judgeOf(upstream: Upstream): UpstreamOutline["judgedBy"] {
  if (!upstream.checks) return "nothing";
  const { probing, mode, checks } = rulesOf(upstream);
  if (probing) return "probes";
  if (mode === "shared-dict" || checks.outliers) return "traffic";
  return mode === "round-robin" ? "isolate" : "nothing";
}

function outlineUpstream({ name, upstream }: OwnedUpstream, { id, value }: StoredRecord): UpstreamOutline {
  const nodes = nodesOf(upstream);
  const weightedTiers = new Set(nodes.filter(({ weight }) => weight > 0).map(({ priority }) => priority));
  return {
    key: name,
    title: String(upstream.name ?? value.name ?? id),
    balancer: upstream.type ?? "roundrobin",
    judgedBy: judgeOf(upstream),
    createdAt: Number(value.create_time ?? 0) * 1000,
    scheme: upstream.scheme ?? "http",
    nodes: nodes.map((node) => ({
      id: node.id,
      kind: node.function ? kindOf(node.function) : "server",
      weight: node.weight,
      priority: node.priority,
      unused: node.weight === 0 && weightedTiers.has(node.priority),
    })),
  };
}

/** The first holder to name a plugin decides its configuration. */
function pluginsOf(holders: Iterable<StoredRecord | undefined>): PluginUse[] {
  const uses = new Map<string, PluginUse>();
  for (const holder of holders) {
    for (const [name, config] of Object.entries((holder?.value.plugins ?? {}) as Record<string, JsonObject>)) {
      if (holder && !uses.has(name)) uses.set(name, { name, config, holder });
    }
  }
  return [...uses.values()];
}

const outlinePlugin = (use: PluginUse, owner?: StoredRecord): PluginOutline => ({
  name: use.name,
  disabled: isDisabled(use),
  from: use.holder === owner ? undefined : keyOf(use.holder),
});

function upstreamNamedBy(record: RecordOf<"routes"> | RecordOf<"services"> | undefined): string | undefined {
  if (record?.value.upstream_id !== undefined) return `upstreams/${record.value.upstream_id}`;
  return record?.value.upstream && keyOf(record);
}

function upstreamsOfPlugin({ name, config, holder }: PluginUse, registry: PluginRegistry): string[] {
  const inline = upstreamsOwnedBy(holder).filter(({ path }) => path[1] === name);
  const named = registry
    .get(name)
    ?.references?.(config)
    .filter(({ kind }) => kind === "upstreams");
  return [...inline.map((owned) => owned.name), ...(named ?? []).map(keyOf)];
}

function targetsOf(own: string | undefined, plugins: PluginUse[], registry: PluginRegistry): string[] {
  const ofPlugins = plugins.filter((use) => !isDisabled(use)).flatMap((use) => upstreamsOfPlugin(use, registry));
  return [...new Set([...(listOf(own) ?? []), ...ofPlugins])];
}

function outlineRoute(route: RecordOf<"routes">, configuration: Configuration, registry: PluginRegistry): RouteOutline {
  const { value } = route;
  const service = configuration.get("services", value.service_id ?? "");
  const plugins = pluginsOf([route, configuration.get("plugin_configs", value.plugin_config_id ?? ""), service]);
  return {
    id: route.id,
    name: value.name,
    disabled: value.status === 0,
    methods: value.methods ?? [],
    hosts: value.hosts ?? listOf(value.host) ?? service?.value.hosts ?? [],
    uris: value.uris ?? listOf(value.uri) ?? [],
    conditional: Boolean(value.vars?.length || value.remote_addr || value.remote_addrs),
    plugins: plugins.map((use) => outlinePlugin(use, route)),
    service: value.service_id?.toString(),
    upstreams: targetsOf(upstreamNamedBy(route) ?? upstreamNamedBy(service), plugins, registry),
    functions: plugins
      .filter((use) => !isDisabled(use) && Object.hasOwn(NODE_KINDS, use.name))
      .map(({ name, config }) => ({ [name]: config }) as NodeFunction)
      .map((target) => ({ id: functionId(target), kind: kindOf(target) }))
      // A plugin of the user's that has taken one of these names may name no function.
      .filter(({ id }) => id !== ""),
  };
}

function outlineService(service: RecordOf<"services">, registry: PluginRegistry): ServiceOutline {
  const plugins = pluginsOf([service]);
  return {
    id: service.id,
    name: service.value.name,
    hosts: service.value.hosts ?? [],
    plugins: plugins.map((use) => outlinePlugin(use, service)),
    upstreams: targetsOf(upstreamNamedBy(service), plugins, registry),
  };
}

function outlineConsumers(configuration: Configuration): ConsumerOutline[] {
  const credentials = Map.groupBy(configuration.all("credentials").values(), ({ id }) => id.split("/")[0]);
  return [...configuration.all("consumers").values()].map((consumer) => {
    const group = consumer.value.group_id?.toString();
    const plugins = pluginsOf([consumer, configuration.get("consumer_groups", group ?? "")]);
    return {
      username: consumer.id,
      description: consumer.value.desc,
      group,
      plugins: plugins.map((use) => outlinePlugin(use, consumer)),
      credentials: (credentials.get(consumer.id) ?? []).map(({ id, value }) => ({
        id: id.slice(id.lastIndexOf("/") + 1),
        plugin: Object.keys(value.plugins ?? {})[0],
      })),
    };
  });
}

/** Only names and addresses leave the Worker, so no credential reaches the browser with either key. */
export function outlineOf(configuration: Configuration, registry: PluginRegistry, role: Outline["role"]): Outline {
  const records: StoredRecord[] = KINDS.flatMap((kind) => [...configuration.all(kind).values()]);
  return {
    role,
    revision: configuration.revision,
    upstreams: records.flatMap((record) => upstreamsOwnedBy(record).map((owned) => outlineUpstream(owned, record))),
    routes: [...configuration.all("routes").values()].map((route) => outlineRoute(route, configuration, registry)),
    services: [...configuration.all("services").values()].map((service) => outlineService(service, registry)),
    consumers: outlineConsumers(configuration),
    globalPlugins: pluginsOf(configuration.all("global_rules").values()).map((use) => outlinePlugin(use)),
  };
}
