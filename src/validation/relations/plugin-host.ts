import { keyOf, type StoredRecord } from "../../config/records.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { firstItems } from "../../support/sequences.ts";
import { objectToPluginHost } from "../warnings/foreign-host.ts";
import type { Catalog } from "./catalog.ts";
import type { Conflict } from "./conflict.ts";
import { type Destination, HOST_PLUGIN, holdersOf, hostSetBy, pluginsOf } from "./destinations.ts";

const MOST_CONSUMERS = 20;

/** The resources that can have the last word on Host: global rules run first, and a consumer only adds plugins. */
function settersFor(record: StoredRecord, catalog: Catalog, plugins: PluginRegistry): StoredRecord[] {
  const running = pluginsOf(holdersOf(record, catalog.configuration));
  const own = running.get(HOST_PLUGIN)?.holder;
  if (own && hostSetBy(own)) return [own];
  if (record.kind !== "routes") return [];
  const global = pluginsOf([...catalog.configuration.all("global_rules").values()]);
  const hasConsumers =
    !own &&
    [...running.keys(), ...global.keys()].some(
      (name) => plugins.get(name)?.consumer ?? plugins.get(name)?.innerPlugins,
    );
  const consumers = hasConsumers ? firstItems(catalog.consumersSettingHost, MOST_CONSUMERS) : [];
  return [global.get(HOST_PLUGIN)?.holder ?? [], ...consumers].flat();
}

/** Upstreams that cannot take the Host which a plugin gives their requests, wherever either is attached. */
export function hostClashesOf(
  record: StoredRecord,
  destinations: readonly Destination[],
  catalog: Catalog,
  plugins: PluginRegistry,
): Conflict[] {
  return settersFor(record, catalog, plugins).flatMap((setter) => {
    const setting = hostSetBy(setter);
    return destinations.flatMap(({ upstream, parties }) => {
      const objection = setting && objectToPluginHost(upstream, setting.host);
      if (!objection) return [];
      const message = `${HOST_PLUGIN} in ${keyOf(setter)} sets another Host for the nodes of ${parties[0]?.key}: ${objection}`;
      return [{ parties: [{ key: keyOf(setter), path: setting.path }, ...parties], message }];
    });
  });
}
