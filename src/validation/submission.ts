import { CredentialError, keyringOf } from "../config/keyring.ts";
import { LIMITS } from "../config/limits.ts";
import {
  type Address,
  globalClaim,
  groupClaim,
  identityClaim,
  type Kind,
  type Reference,
  usernameOf,
} from "../config/records.ts";
import { isReference, referenceIn, resolveReference } from "../config/secrets.ts";
import type { Submission } from "../config/store/contract.ts";
import type { Bindings } from "../env.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import type { Plugin } from "../plugin-api/index.ts";
import { digestOf } from "../support/digest.ts";
import { canonicalJson, forEachString, isObject, type JsonObject } from "../support/json.ts";
import { seal, unsealAll } from "./credentials.ts";
import type { Problem } from "./problems.ts";
import { checkResource, type Findings, isConsumerSide, isDisabled } from "./resource.ts";
import { reviewPlugins, spareStored } from "./review.ts";
import { shapeProblem } from "./shape.ts";
import { ownedUpstreamWarnings, platformWarnings } from "./warnings/index.ts";
import { warningAt } from "./warnings/wording.ts";

export interface Validator {
  plugins: PluginRegistry;
  /** Undefined offline, where the Worker's secrets and bindings are not known. */
  env: Bindings | undefined;
  /** The value that the gateway holds at an address. */
  stored?: (address: Address) => JsonObject | undefined;
}

const REFERENCE_FIELDS: Record<string, Kind> = {
  upstream_id: "upstreams",
  service_id: "services",
  plugin_config_id: "plugin_configs",
  group_id: "consumer_groups",
};

function tryResolving(reference: string, env: Bindings): string | undefined {
  try {
    return resolveReference(reference, env);
  } catch (error) {
    if (error instanceof CredentialError) return undefined;
    throw error;
  }
}

function unresolvedWarnings(value: JsonObject, env: Bindings): string[] {
  const warnings: string[] = [];
  forEachString(value, (text, path) => {
    const reference = referenceIn(text);
    if (reference && tryResolving(reference, env) === undefined) {
      warnings.push(
        warningAt(path, `${reference} does not resolve; what needs it fails until the Worker has that secret`),
      );
    }
  });
  return warnings;
}

function identityClaims(plugin: Plugin, config: JsonObject, env: Bindings): string[] {
  const identity = String(config[plugin.consumer?.identityField ?? ""]);
  const presented = (isReference(identity) && tryResolving(identity, env)) || identity;
  return keyringOf(env)
    .fingerprints(presented)
    .map((fingerprint) => identityClaim(plugin.name, fingerprint));
}

/** What the store needs to know of a valid resource besides its value. */
function derive(
  address: Address,
  value: JsonObject,
  plugins: PluginRegistry,
  env: Bindings,
): Omit<Submission, keyof Address | "value"> {
  if (address.kind === "plugin_metadata") return {};
  const references: Reference[] = Object.entries(REFERENCE_FIELDS).flatMap(([field, kind]) =>
    value[field] === undefined ? [] : [{ kind, id: String(value[field]) }],
  );
  if (address.kind === "credentials") references.push({ kind: "consumers", id: usernameOf(address.id) });
  const derived = {
    references,
    claims: [] as string[],
    formerClaims: [] as string[],
    pluginUpstreams: [] as (string | number)[][],
  };

  for (const [name, config] of Object.entries((value.plugins ?? {}) as Record<string, JsonObject>)) {
    const plugin = plugins.get(name) as Plugin;
    if (address.kind === "global_rules") derived.claims.push(globalClaim(name));
    if (isDisabled(config)) continue;
    if (isConsumerSide(address) && plugin.consumer) {
      const [claim, ...former] = identityClaims(plugin, config, env);
      derived.claims.push(claim as string);
      derived.formerClaims.push(...former);
      continue;
    }
    const group = plugin.group?.(config);
    if (group) derived.claims.push(groupClaim(name, digestOf(group.name), digestOf(canonicalJson(group.settings))));
    const source = { viaPlugin: true, plugin: name } as const;
    for (const reference of plugin.references?.(config) ?? []) references.push({ ...reference, ...source });
    for (const path of plugin.upstreamPaths?.(config) ?? []) derived.pluginUpstreams.push(["plugins", name, ...path]);
  }
  return Object.fromEntries(Object.entries(derived).filter(([, list]) => list.length > 0));
}

/** What a resource names and claims, which only a whole configuration or the store can judge. */
export type Links = Pick<Submission, "references" | "claims">;

/** A resource that has problems still has `links`, from those of its parts that have none. */
type Prepared = Findings & { submission?: Submission; links?: Links };

/** Leaves out each field and plugin that has a problem, so that the rest can be looked at further. */
function soundPartOf(value: JsonObject, problems: readonly Problem[]): JsonObject {
  const without = (holder: unknown, faulty: unknown[]) =>
    Object.fromEntries(Object.entries(isObject(holder) ? holder : {}).filter(([name]) => !faulty.includes(name)));
  const paths = problems.map(({ path }) => path);
  const faultyPlugins = paths.filter(([field]) => field === "plugins").map(([, name]) => name);
  return {
    ...without(
      value,
      paths.map(([field]) => field),
    ),
    plugins: without(value.plugins, faultyPlugins),
  };
}

/** Checks a resource and, when it has no problem, makes it ready to store. Encrypted values may be sent back. */
export function prepareSubmission(address: Address, sent: JsonObject, validator: Validator): Prepared {
  const prepared = prepare(address, sent, validator);
  if (address.kind !== "plugin_metadata" || !validator.plugins.has(address.id)) return prepared;
  // Anywhere else, the plugin's name is part of the path.
  const where = ` (in the metadata of plugin ${address.id})`;
  const problems = prepared.problems.map((problem) => ({
    ...problem,
    message: problem.message + where,
    text: problem.text + where,
  }));
  return { ...prepared, problems };
}

function prepare(address: Address, sent: JsonObject, { plugins, env, stored }: Validator): Prepared {
  const opened = env ? unsealAll(sent, env) : { value: sent, problems: [] };
  if (opened.problems.length > 0)
    return { problems: opened.problems.slice(0, LIMITS.findingsPerResource), warnings: [] };
  // Offline there is no telling what the gateway holds, so it may be this.
  const held = env ? unsealAll(stored?.(address) ?? {}, env).value : opened.value;
  const checked = spareStored(checkResource(address, opened.value, plugins), opened.value, held);
  // Checking has stopped short of some parts, so nothing says that those are sound.
  if (
    checked.problems.length > 0 &&
    (checked.problems.length >= LIMITS.findingsPerResource || shapeProblem(opened.value))
  )
    return checked;
  const sound = checked.problems.length > 0 ? soundPartOf(opened.value, checked.problems) : opened.value;
  const review = spareStored(reviewPlugins(address, sound, plugins), opened.value, held);
  const problems = [...checked.problems, ...review.problems].slice(0, LIMITS.findingsPerResource);
  if (problems.length > 0) {
    const value = soundPartOf(sound, problems);
    const links = derive(address, value, plugins, env ?? {});
    // An upstream without its faulty fields would be judged by their defaults. One inside a resource is whole or gone.
    const ofUpstreams = address.kind === "upstreams" ? [] : ownedUpstreamWarnings({ ...address, value, ...links }, env);
    return { problems, warnings: [...checked.warnings, ...review.warnings, ...ofUpstreams], links };
  }

  const draft = {
    kind: address.kind,
    id: address.id,
    value: opened.value,
    ...derive(address, opened.value, plugins, env ?? {}),
  };
  const sealed = env && seal(address, opened.value, plugins, keyringOf(env));
  const all = checked.warnings.concat(
    review.warnings,
    (sealed?.exposed ?? []).map((path) =>
      warningAt(path, "is stored unencrypted; set the DATA_KEY secret, or use $ENV://NAME"),
    ),
    env ? unresolvedWarnings(opened.value, env) : [],
    platformWarnings(draft, env),
  );
  return {
    problems: [],
    warnings: all.slice(0, LIMITS.findingsPerResource),
    submission: { ...draft, value: (sealed ?? opened).value },
  };
}
