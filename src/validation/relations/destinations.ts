import type { Configuration, RecordOf } from "../../config/configuration.ts";
import { type OwnedUpstream, upstreamsOwnedBy } from "../../config/owned-upstreams.ts";
import { keyOf, type StoredRecord } from "../../config/records.ts";
import { plainHost } from "../../http/target.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { isObject, type JsonObject, type Path, valueAt } from "../../support/json.ts";
import { isDisabled } from "../resource.ts";
import type { Conflict } from "./conflict.ts";

export const HOST_PLUGIN = "proxy-rewrite";
/** It leaves Host as the client sent it. */
const SAME_HOST = /^\$\{?(?:http_)?host\}?$/;

/** An upstream that requests can be sent to. */
export interface Destination extends OwnedUpstream {
  /** The resource that holds the upstream, and then the one that names it, if that is another. */
  parties: Conflict["parties"];
}

/** The resources whose settings apply to a route, strongest first. Any other resource stands alone. */
export function holdersOf(record: StoredRecord, configuration: Configuration): StoredRecord[] {
  if (record.kind !== "routes") return [record];
  const { plugin_config_id: pluginConfig = "", service_id: service = "" } = (record as RecordOf<"routes">).value;
  const shared = [configuration.get("plugin_configs", pluginConfig), configuration.get("services", service)];
  return [record, ...shared.filter((holder) => holder !== undefined)];
}

/** A route's or service's hosts as the router reads them, with the place where they stand. */
export function hostsOf(record: StoredRecord, configuration: Configuration) {
  const holder = holdersOf(record, configuration).find(({ value }) => value.host ?? value.hosts);
  if (!holder) return undefined;
  const field = holder.value.host ? "host" : "hosts";
  const hosts = ([holder.value[field]].flat() as string[]).map(plainHost);
  return { hosts, party: { key: keyOf(holder), path: [field] } };
}

/** Each plugin that runs, with the first holder that names it. */
export function pluginsOf(holders: readonly StoredRecord[]): Map<string, { holder: StoredRecord; config: JsonObject }> {
  const uses = holders
    .toReversed()
    .flatMap((holder) =>
      Object.entries((holder.value.plugins ?? {}) as Record<string, JsonObject>).map(
        ([name, config]) => [name, { holder, config }] as const,
      ),
    );
  return new Map([...new Map(uses)].filter(([, { config }]) => !isDisabled(config)));
}

/** The Host that a resource's own proxy-rewrite sets, in any of its four ways. */
export function hostSetBy({ value }: StoredRecord): { host: string; path: Path } | undefined {
  const base = ["plugins", HOST_PLUGIN];
  const config = valueAt(value, base);
  if (!isObject(config) || isDisabled(config)) return undefined;
  const inHeaders = [["headers", "set"], ["headers", "add"], ["headers"]].flatMap((place) =>
    Object.keys(valueAt(config, place) ?? {})
      .filter((name) => name.toLowerCase() === "host")
      .map((name) => [...place, name]),
  );
  const [path] = config.host === undefined ? inHeaders : [["host"]];
  const host = path ? String(valueAt(config, path)) : "";
  return path && host !== "" && !SAME_HOST.test(host) ? { host, path: [...base, ...path] } : undefined;
}

/** The holders' upstream, and those that their plugins can choose in its place. */
export function destinationsOf(
  holders: readonly StoredRecord[],
  configuration: Configuration,
  plugins: PluginRegistry,
): Destination[] {
  const ownedBy = (holder: StoredRecord): Destination[] =>
    upstreamsOwnedBy(holder).map((owned) => ({
      ...owned,
      parties: [{ key: keyOf(holder), path: [...owned.path, "nodes"] }],
    }));
  const namedBy = (holder: StoredRecord, path: Path, id: unknown): Destination[] => {
    const record = configuration.get("upstreams", String(id));
    return (record ? ownedBy(record) : []).map((owned) => ({
      ...owned,
      parties: [...owned.parties, { key: keyOf(holder), path }],
    }));
  };
  const main = holders.find(({ kind, value }) => kind === "upstreams" || (value.upstream_id ?? value.upstream));
  const id = main?.value.upstream_id;
  const first = !main ? [] : id === undefined ? ownedBy(main).slice(0, 1) : namedBy(main, ["upstream_id"], id);
  const chosen = [...pluginsOf(holders)].flatMap(([name, { holder, config }]) => [
    ...ownedBy(holder).filter(({ path }) => path[1] === name),
    ...(plugins.get(name)?.references?.(config) ?? [])
      .filter(({ kind }) => kind === "upstreams")
      .flatMap((reference) => namedBy(holder, ["plugins", name], reference.id)),
  ]);
  return [...first, ...chosen];
}
