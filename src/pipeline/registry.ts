import type * as z from "zod";
import type { Reference, StoredRecord } from "../config/records.ts";
import type { NodeReply } from "../http/reply.ts";
import type { Phases, PluginDescription, PluginSetting } from "../plugin-api/plugin.ts";
import type { Path } from "../support/json.ts";
import type { RequestContext } from "./context.ts";

/** The contract as the gateway's own plugins have it: the public one, and more that is free to change. */

export interface BuiltinPhases extends Phases<RequestContext, NodeReply | Response, NodeReply> {
  /** Adjusts the request for a plugin that acts on the reply. It runs whatever `_meta.filter` says, as that may read the reply. */
  prepare?(context: RequestContext): void;
  /** The credentials that it will hide, so that a plugin which runs earlier does not copy them. */
  hides?: readonly CredentialSource[];
}

/** A place in a request where a credential can be. */
export interface CredentialSource {
  /** The header that holds it, if one does. */
  header?: string;
  read(context: RequestContext): string | null | undefined;
  /** Whether `credential` is here, even if it is not what `read` finds first. */
  holds(context: RequestContext, credential: string): boolean;
  remove(context: RequestContext): void;
}

export interface BuiltinSetting<Metadata> extends PluginSetting<Metadata> {
  readonly record: StoredRecord;
  /** The configuration as stored: no defaults, and credentials still encrypted. */
  readonly stored: Record<string, unknown>;
}

/** A path that a plugin serves, reachable only through a route with public-api. */
export interface Endpoint<Metadata> {
  method: string;
  path: string;
  handle(context: RequestContext, metadata: Metadata | undefined): Promise<NodeReply>;
}

/** Something to say at the write of a valid configuration. The message names the cure, and quotes no credential. */
export interface Remark {
  path: Path;
  message: string;
  /** Refuses the write, unless the resource already holds this very configuration. Otherwise it is a warning. */
  refuses?: boolean;
}

export interface BuiltinPlugin<Schema extends z.ZodType = z.ZodType, MetadataSchema extends z.ZodType = z.ZodType>
  extends PluginDescription<Schema, MetadataSchema> {
  create(config: z.output<Schema>, setting: BuiltinSetting<z.output<MetadataSchema>>): BuiltinPhases;
  /** Makes it an authentication plugin: on a consumer it takes this schema, and `identityField` must be unique. */
  consumer?: { schema: z.ZodType; identityField: string };
  /** Top-level fields whose strings are templates, so that the write can warn of a variable that the gateway lacks. */
  templateFields?: readonly string[];
  /** For regular expressions among those fields: where they stand, and the most groups that one captures. */
  patterns?: { isAt(path: Path): boolean; groups(config: z.output<Schema>): number | undefined };
  /** Request headers that it fills in. The client's own are withheld from the moment that the request arrives. */
  vouchesFor?(config: z.output<Schema>): readonly string[];
  /**
   * Checks for writes alone. `schema` also parses what is stored, so it can never become stricter.
   * The configuration is valid and as it was sent: it has no defaults, and a string may be a reference.
   */
  review?(config: z.input<Schema>): Remark[];
  endpoint?: Endpoint<z.output<MetadataSchema>>;
  /** Resources that a valid configuration names, which must exist and cannot then be deleted. */
  references?(config: z.input<Schema>): Reference[];
  /** The group that a valid configuration joins. All its members must have equal `settings`. */
  group?(config: z.input<Schema>): { name: string; settings: unknown } | undefined;
  /** Where a valid configuration holds upstreams, so that they get their health checks. */
  upstreamPaths?(config: z.input<Schema>): Path[];
}

export function defineBuiltin<Schema extends z.ZodType, MetadataSchema extends z.ZodType = z.ZodNever>(
  plugin: BuiltinPlugin<Schema, MetadataSchema>,
): BuiltinPlugin<Schema, MetadataSchema> {
  return plugin;
}

/** By name, highest priority first. */
export type PluginRegistry = ReadonlyMap<string, BuiltinPlugin>;

export function createRegistry(plugins: readonly BuiltinPlugin[]): PluginRegistry {
  const registry = new Map<string, BuiltinPlugin>();
  for (const plugin of plugins.toSorted((one, other) => other.priority - one.priority)) {
    if (!/^[a-z0-9][a-z0-9_-]{0,63}$/.test(plugin.name))
      throw new Error(`"${plugin.name}" is no plugin name: use a-z, 0-9, - and _`);
    if (registry.has(plugin.name)) throw new Error(`two plugins are named "${plugin.name}"`);
    registry.set(plugin.name, plugin);
  }
  return registry;
}
