import { LIMITS } from "../../config/limits.ts";
import { type Address, KINDS, keyOf, type StoredRecord } from "../../config/records.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { firstItems } from "../../support/sequences.ts";
import { warningAt } from "../warnings/wording.ts";
import type { Catalog } from "./catalog.ts";
import type { Conflict } from "./conflict.ts";
import type { Route } from "./coverage.ts";
import { destinationsOf, holdersOf, hostSetBy } from "./destinations.ts";
import { missingMetadataOf } from "./metadata.ts";
import { loopsOf } from "./own-host.ts";
import { hostClashesOf } from "./plugin-host.ts";
import { overshadowedBy, shadowOver } from "./shadows.ts";

/** How many of the resources that depend on a written one are looked at. A whole configuration has all looked at. */
const MOST_DEPENDENTS = 200;

export interface Scene {
  catalog: Catalog;
  plugins: PluginRegistry;
  /** Undefined offline. */
  adminUrl?: URL;
}

function conflictsOf(record: StoredRecord, { catalog, plugins, adminUrl }: Scene): Conflict[] {
  if (record.kind === "plugin_metadata" || record.kind === "credentials" || record.value.status === 0) return [];
  const { configuration } = catalog;
  const isRoute = record.kind === "routes";
  const global = isRoute ? configuration.all("global_rules").values() : [];
  const destinations = destinationsOf([...holdersOf(record, configuration), ...global], configuration, plugins);
  return [
    ...(isRoute ? shadowOver(record as Route, catalog) : []),
    ...loopsOf(record, destinations, configuration, adminUrl),
    ...hostClashesOf(record, destinations, catalog, plugins),
    ...missingMetadataOf(record, configuration, plugins),
  ];
}

/** The resources whose conflicts a write of this one can change. */
function* dependentsOf(record: StoredRecord, catalog: Catalog): Generator<StoredRecord> {
  const appliesEverywhere = record.kind === "global_rules" || record.kind.startsWith("consumer");
  if (appliesEverywhere && hostSetBy(record)) yield* catalog.configuration.all("routes").values();
  if (record.kind === "routes") yield* overshadowedBy(record as Route, catalog);
  for (const user of catalog.usersOf(record)) {
    yield user;
    if (user.kind !== "routes" || record.kind === "services") yield* dependentsOf(user, catalog);
  }
}

/** What cannot work because of how a resource that was just written stands with the others. */
export function relationWarnings(address: Address, scene: Scene): string[] {
  const record = scene.catalog.configuration.get(address.kind, address.id);
  if (!record) return [];
  const warnings = new Map<string, string>();
  for (const subject of new Set([record, ...firstItems(dependentsOf(record, scene.catalog), MOST_DEPENDENTS)])) {
    for (const { parties, message } of conflictsOf(subject, scene)) {
      const party = parties.find(({ key }) => key === keyOf(record));
      if (party || subject === record) warnings.set(message, warningAt(party?.path ?? [], message));
    }
  }
  return [...warnings.values()].slice(0, LIMITS.findingsPerResource);
}

/** The same for a whole configuration. Each warning starts with a resource's key. */
export function allRelationWarnings(scene: Scene): string[] {
  const warnings = new Map<string, string>();
  for (const record of KINDS.flatMap((kind): StoredRecord[] => [...scene.catalog.configuration.all(kind).values()])) {
    if (warnings.size >= LIMITS.problemsPerDocument) break;
    for (const {
      parties: [party],
      message,
    } of conflictsOf(record, scene))
      if (party) warnings.set(message, `${party.key}: ${warningAt(party.path, message)}`);
  }
  return [...warnings.values()];
}
