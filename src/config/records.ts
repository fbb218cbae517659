import { isObject, type JsonObject, type Path } from "../support/json.ts";

/** In the order of apisix.yaml. A credential's id is `{username}/credentials/{id}`. */
export const KINDS = [
  "routes",
  "services",
  "upstreams",
  "plugin_configs",
  "global_rules",
  "plugin_metadata",
  "consumer_groups",
  "consumers",
  "credentials",
] as const;

export type Kind = (typeof KINDS)[number];

export interface Address {
  kind: Kind;
  id: string;
}

/** A resource that another depends on. */
export interface Reference extends Address {
  /** Set when it is a plugin's configuration that names it. */
  viaPlugin?: true;
  /** That plugin. Records from 0.1.0 lack it. */
  plugin?: string;
}

/** A resource ready to store. The Worker derives all but `value`, so that the store needs to know no plugin. */
export interface Draft<Value = JsonObject> extends Address {
  /** As it was sent, with credentials encrypted. */
  value: Value;
  references?: Reference[];
  /**
   * What no other resource may hold: `global {plugin}` or `identity {plugin} {fingerprint}`.
   * Or `group {plugin} {name} {settings}`, in digests, which others may hold, but not with other settings.
   */
  claims?: string[];
  /** Where the configurations of its plugins hold upstreams. */
  pluginUpstreams?: Path[];
  /** Epoch milliseconds. */
  expiresAt?: number;
}

export interface StoredRecord<Value = JsonObject> extends Draft<Value> {
  createdIndex: number;
  modifiedIndex: number;
  /** By upstream name and node id, the epoch milliseconds at which a node joined an upstream that has slow start. */
  nodesAddedAt?: Record<string, Record<string, number>>;
}

export const keyOf = ({ kind, id }: Address): string => `${kind}/${id}`;

export function addressOf(key: string): Address {
  const slash = key.indexOf("/");
  return { kind: key.slice(0, slash) as Kind, id: key.slice(slash + 1) };
}

/** The key that APISIX gives the resource in etcd. */
export const publicKeyOf = ({ kind, id }: Address): string =>
  `/apisix/${kind === "credentials" ? "consumers" : kind}/${id}`;

export const singularOf = (kind: Kind): string =>
  kind
    .replace(/s$/, "")
    .replace("plugin_config", "plugin config")
    .replace("consumer_group", "consumer group")
    .replace("global_rule", "global rule");

export const credentialId = (username: string, id: string): string => `${username}/credentials/${id}`;

/** The consumer that a consumer or credential id belongs to. */
export const usernameOf = (id: string): string => id.split("/", 1)[0] as string;

export const globalClaim = (plugin: string): string => `global ${plugin}`;
export const identityClaim = (plugin: string, fingerprint: string): string => `identity ${plugin} ${fingerprint}`;
export const groupClaim = (plugin: string, name: string, settings: string): string =>
  `group ${plugin} ${name} ${settings}`;

/** What the claims of one group's members start with. Undefined for a claim that only one resource may hold. */
export const groupOf = (claim: string): string | undefined =>
  claim.startsWith("group ") ? claim.slice(0, claim.lastIndexOf(" ") + 1) : undefined;

/** Equal settings give equal text. Keys are sorted, except for the nodes of a `failover` upstream, whose order counts. */
export function settingsText(value: unknown): string {
  return JSON.stringify(value, function (this: JsonObject, key, item: unknown) {
    if (!isObject(item) || (key === "nodes" && this.type === "failover")) return item;
    return Object.fromEntries(Object.entries(item).sort(([one], [other]) => (one < other ? -1 : 1)));
  });
}

/** What makes two values the same resource: timestamps and the id's type do not count. */
export function contentOf(value: JsonObject): string {
  const { id: _id, create_time: _created, update_time: _updated, ...content } = value;
  return settingsText(content);
}
