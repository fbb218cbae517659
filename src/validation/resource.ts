import type * as z from "zod";
import { LIMITS } from "../config/limits.ts";
import type { Address } from "../config/records.ts";
import { resourceSchemas } from "../config/schemas/resources.ts";
import { isIndirect } from "../config/secrets.ts";
import { type InnerEntry, innerEntriesOf, objectionToInner } from "../pipeline/inner-plugins.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { metaSchema } from "../pipeline/steps.ts";
import type { Plugin } from "../plugin-api/index.ts";
import { conditionSchema } from "../routing/conditions.ts";
import { namesUnknownVariable } from "../routing/template.ts";
import { forEachString, isObject, type JsonObject, type Path, valueAt } from "../support/json.ts";
import { suggestName } from "../support/near-name.ts";
import { credentialProblems } from "./credentials.ts";
import { fieldsAt, type Problem, problemAt, spell } from "./problems.ts";
import { checkAgainst, jsonSchemaOf } from "./schema-check.ts";
import { findSecret, mayRefer } from "./secret-places.ts";
import { shapeProblem } from "./shape.ts";
import { skippedIssues } from "./skipped-checks.ts";
import { warningAt } from "./warnings/wording.ts";

export interface Findings {
  problems: Problem[];
  warnings: string[];
}

/** APISIX's plugins that would otherwise pass for a misspelling of one here that does another job. */
const ABSENT_PLUGINS = new Set(["ldap-auth", "cas-auth"]);

const CONSUMER_PREFIX = "invalid plugins configuration: ";

export const isConsumerSide = ({ kind }: Address): boolean => kind === "consumers" || kind === "credentials";
export const isDisabled = (config: unknown): boolean => valueAt(config, ["_meta", "disable"]) === true;

const under = (base: Path, prefix: string, problems: Problem[]): Problem[] =>
  problems.map((problem) => ({ ...problem, path: [...base, ...problem.path], text: prefix + problem.text }));

/** APISIX accepts unknown fields inside a plugin. They are kept here too, but not in silence. */
function ignoredWarnings(schema: z.ZodType, base: Path, ignored: Path[]): string[] {
  return ignored.slice(0, LIMITS.findingsPerResource).map((path) => {
    const hint = suggestName(String(path.at(-1)), fieldsAt(jsonSchemaOf(schema), path.slice(0, -1)));
    return warningAt([...base, ...path], `is no field that the plugin knows, and is ignored${hint}`);
  });
}

function checkConfig(schema: z.ZodType, config: unknown, base: Path, prefix: string): Findings {
  const { problems, ignored } = checkAgainst(schema, config, undefined, skippedIssues);
  return { problems: under(base, prefix, problems), warnings: ignoredWarnings(schema, base, ignored) };
}

/** The variable goes unnamed, since the text may be a credential that has a `$` in it. */
function templateWarnings(
  config: JsonObject,
  fields: readonly string[],
  base: Path,
  plugins: PluginRegistry,
): string[] {
  const warnings: string[] = [];
  const visit = (text: string, path: Path) => {
    if (isIndirect(text) || !namesUnknownVariable(text)) return;
    // Once encrypted, such text is sent as it is.
    const outcome = findSecret(text, path, plugins) ? "" : ", which has no value";
    warnings.push(warningAt(path, `names a variable that the gateway lacks${outcome}; a dollar sign is \\$`));
  };
  for (const field of fields) forEachString(config[field], visit, [...base, field]);
  return warnings.slice(0, LIMITS.findingsPerResource);
}

/** How a plugin's refusals begin, in APISIX's words. */
export const refusalPrefix = (address: Address, plugin: string): string =>
  `${isConsumerSide(address) ? CONSUMER_PREFIX : ""}failed to check the configuration of plugin ${plugin} err: `;

const refuse = (path: Path, message: string, prefix = ""): Findings => ({
  problems: [{ path, message, text: prefix + message }],
  warnings: [],
});

function checkInner(outer: Plugin, entry: InnerEntry, failed: string, plugins: PluginRegistry): Findings {
  const base = ["plugins", outer.name, ...entry.path];
  const plugin = plugins.get(entry.name);
  const objection = objectionToInner(outer, entry, plugin);
  if (objection || !plugin) return refuse(base, String(objection), failed);
  const findings = checkConfig(
    plugin.schema,
    entry.config,
    base,
    `${failed}plugin ${entry.name} check schema failed: `,
  );
  findings.warnings.push(...templateWarnings(entry.config, plugin.templateFields ?? [], base, plugins));
  return findings;
}

function checkPlugin(address: Address, name: string, stored: JsonObject, plugins: PluginRegistry): Findings {
  const base = ["plugins", name];
  const prefix = isConsumerSide(address) ? CONSUMER_PREFIX : "";
  const plugin = plugins.get(name);
  if (!plugin) {
    const hint = ABSENT_PLUGINS.has(name)
      ? "; APISIX has it, and this gateway does not"
      : suggestName(name, [...plugins.keys()]);
    return refuse(base, `unknown plugin [${name.slice(0, 100)}]${hint}`, prefix);
  }
  if (address.kind === "credentials" && !plugin.consumer)
    return refuse(base, `a credential takes only an authentication plugin, not ${name}`, prefix);

  const { _meta, ...config } = stored;
  const failed = refusalPrefix(address, name);
  const metaProblems = _meta === undefined ? [] : checkAgainst(metaSchema, _meta, () => false).problems;
  const inMeta = under([...base, "_meta"], failed + spell(["_meta"], ""), metaProblems);
  if (isDisabled(stored)) return { problems: inMeta, warnings: [] };
  const credentialSchema = isConsumerSide(address) ? plugin.consumer?.schema : undefined;
  const findings = checkConfig(credentialSchema ?? plugin.schema, config, base, failed);
  findings.problems.unshift(...inMeta);
  if (credentialSchema) return findings;
  findings.warnings.push(...templateWarnings(config, plugin.templateFields ?? [], base, plugins));
  for (const entry of findings.problems.length === 0 ? innerEntriesOf(plugin, config) : []) {
    const { problems, warnings } = checkInner(plugin, entry, failed, plugins);
    findings.problems.push(...problems);
    findings.warnings.push(...warnings);
  }
  // An upstream is used as it is stored, so it takes references only where any other upstream does.
  for (const path of (findings.problems.length === 0 && plugin.upstreamPaths?.(config)) || []) {
    const { problems } = checkFields("upstreams", valueAt(config, path));
    findings.problems.push(...under([...base, ...path], failed + spell(path, ""), problems));
  }
  return findings;
}

function checkMetadata({ id }: Address, { id: _id, ...metadata }: JsonObject, plugins: PluginRegistry): Findings {
  const plugin = plugins.get(id);
  if (!plugin) return refuse(["id"], `invalid plugin name${suggestName(id, [...plugins.keys()])}`);
  if (plugin.metadataSchema) return checkConfig(plugin.metadataSchema, metadata, [], "invalid configuration: ");
  return { problems: [], warnings: [`plugin ${id} reads no metadata, so this has no effect`] };
}

/** A resource's own fields, without its plugins' configurations. The problems' text has no prefix. */
export function checkFields(kind: Address["kind"], value: unknown): Findings {
  const schema = resourceSchemas[kind];
  // A failed choice among values stops zod's checks across fields, so a reference cannot stand for a `type`.
  const { problems, ignored } = checkAgainst(
    schema,
    value,
    (path) => mayRefer(path) && path.at(-1) !== "type",
    skippedIssues,
  );
  const vars = kind === "routes" ? valueAt(value, ["vars"]) : undefined;
  if (Array.isArray(vars))
    problems.push(...under(["vars"], spell(["vars"], ""), checkAgainst(conditionSchema, vars).problems));

  // zod passes over a key named __proto__. As a label it is plain data; elsewhere it would go unchecked.
  const isLabel = (path: Path) => path.at(-2) === "labels" && typeof valueAt(value, path) === "string";
  const unchecked = ignored.filter((path) => path[0] !== "plugins" && !isLabel(path));
  const misplaced = unchecked.find((path) => !path.includes("function"));
  if (misplaced) problems.push(problemAt(misplaced, "is not allowed here"));
  return { problems, warnings: ignoredWarnings(schema, [], unchecked) };
}

/** Everything that can be known to be wrong with a resource from the resource alone. */
export function checkResource(address: Address, value: JsonObject, plugins: PluginRegistry): Findings {
  const prefixed = (findings: Findings) => ({
    ...findings,
    problems: under([], "invalid configuration: ", findings.problems),
  });
  const misshapen = shapeProblem(value);
  if (misshapen) return prefixed({ problems: [misshapen], warnings: [] });
  const all = [
    address.kind === "plugin_metadata"
      ? checkMetadata(address, value, plugins)
      : prefixed(checkFields(address.kind, value)),
  ];
  for (const [name, config] of Object.entries(
    address.kind !== "plugin_metadata" && isObject(value.plugins) ? value.plugins : {},
  )) {
    if (isObject(config) || name === "__proto__") all.push(checkPlugin(address, name, config as JsonObject, plugins));
  }
  all.push(prefixed({ problems: credentialProblems(address, value, plugins), warnings: [] }));
  return {
    problems: all.flatMap((findings) => findings.problems).slice(0, LIMITS.findingsPerResource),
    warnings: all.flatMap((findings) => findings.warnings),
  };
}
