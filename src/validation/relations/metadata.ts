import type { Configuration } from "../../config/configuration.ts";
import { keyOf, type StoredRecord } from "../../config/records.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import type { JsonObject } from "../../support/json.ts";
import { isDisabled } from "../resource.ts";
import type { Conflict } from "./conflict.ts";

export function missingMetadataOf(
  record: StoredRecord,
  configuration: Configuration,
  plugins: PluginRegistry,
): Conflict[] {
  return Object.entries((record.value.plugins ?? {}) as Record<string, JsonObject>)
    .filter(([name, config]) => plugins.get(name)?.needsMetadata === true && !isDisabled(config))
    .filter(([name]) => !configuration.get("plugin_metadata", name))
    .map(([name]) => ({
      parties: [{ key: keyOf(record), path: ["plugins", name] }],
      message: `${name} does nothing until plugin_metadata/${name} exists`,
    }));
}
