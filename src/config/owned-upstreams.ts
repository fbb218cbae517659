import { type JsonObject, type Path, valueAt } from "../support/json.ts";
import { type Draft, keyOf } from "./records.ts";
import { windowModeOf } from "./schemas/checks.ts";
import type { Upstream } from "./schemas/upstream.ts";

/** An upstream with the name of its checker: `upstreams/1`, `routes/1`, or `routes/1:{path}` inside a plugin. */
export interface OwnedUpstream {
  name: string;
  path: Path;
  upstream: Upstream;
}

/** What an upstream's health object needs, as it stood at `revision`. No `upstream` means that checks have ended. */
export interface CheckerSettings {
  name: string;
  revision: number;
  upstream?: Upstream;
  /** The metadata of azure-functions, for a node that may use its master key. */
  azureMetadata?: JsonObject;
  /** The upstream is gone, and not only its checks. */
  deleted?: boolean;
  /** The revision of an earlier end of checks, which these settings overtook on its way to the object. */
  endedIn?: number;
}

export const pluginUpstreamName = (owner: string, path: Path): string => `${owner}:${path.slice(1).join(".")}`;

export function upstreamsOwnedBy(record: Draft): OwnedUpstream[] {
  const owner = keyOf(record);
  const owned = (record.pluginUpstreams ?? []).map((path) => ({ name: pluginUpstreamName(owner, path), path }));
  if (record.kind === "upstreams") owned.unshift({ name: owner, path: [] });
  else if ((record.kind === "routes" || record.kind === "services") && record.value.upstream) {
    owned.unshift({ name: owner, path: ["upstream"] });
  }
  return owned.map((place) => ({ ...place, upstream: valueAt(record.value, place.path) as Upstream }));
}

/** False when there is nothing for the fleet to share, and so no object to call. */
export function needsHealthObject({ checks }: Upstream): boolean {
  if (!checks) return false;
  const mode = windowModeOf(checks.passive) ?? "shared-dict";
  return checks.active !== undefined || checks.outliers !== undefined || mode === "shared-dict";
}

export function usesAzureMetadata({ nodes }: Upstream): boolean {
  const isBare = (azure: { authorization?: unknown } | undefined) => azure !== undefined && !azure.authorization;
  return Array.isArray(nodes) && nodes.some((node) => isBare(node.function?.["azure-functions"]));
}

export function checkerSettings(
  { name, upstream }: Pick<OwnedUpstream, "name" | "upstream">,
  revision: number,
  azureMetadata: JsonObject | undefined,
): CheckerSettings {
  return { name, revision, upstream, ...(azureMetadata && usesAzureMetadata(upstream) && { azureMetadata }) };
}
