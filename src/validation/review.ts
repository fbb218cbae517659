import { LIMITS } from "../config/limits.ts";
import type { Address } from "../config/records.ts";
import { innerEntriesOf } from "../pipeline/inner-plugins.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import type { Plugin, Remark } from "../plugin-api/index.ts";
import { canonicalJson, type JsonObject, type Path, valueAt } from "../support/json.ts";
import { type Problem, spell } from "./problems.ts";
import { type Findings, isConsumerSide, isDisabled, refusalPrefix } from "./resource.ts";
import { warningAt } from "./warnings/wording.ts";

const SPARED = "the gateway accepts this only where it already holds it";

/** A plugin that is made by a class may have a helper of this name. */
function remarksBy(review: "review" | "reviewMetadata", plugin: Plugin | undefined, value: JsonObject): Remark[] {
  return typeof plugin?.[review] === "function" && Object.hasOwn(plugin, review) ? plugin[review](value) : [];
}

function remarksOn(plugin: Plugin | undefined, config: JsonObject, plugins: PluginRegistry): Remark[] {
  const inner = innerEntriesOf(plugin, config).flatMap((entry) =>
    remarksOn(plugins.get(entry.name), entry.config, plugins).map((remark) => ({
      ...remark,
      path: [...entry.path, ...remark.path],
    })),
  );
  return [...remarksBy("review", plugin, config), ...inner];
}

/** What the plugins of a valid resource have to say of a write. */
export function reviewPlugins(address: Address, value: JsonObject, plugins: PluginRegistry): Findings {
  const findings: Findings = { problems: [], warnings: [] };
  function record(remarks: Remark[], scope: Path, refusal: string): void {
    for (const { path: ownPath, message, refuses } of remarks.slice(0, LIMITS.findingsPerResource)) {
      const path = [...scope, ...ownPath];
      const text = refusal + spell(ownPath, message);
      if (refuses) findings.problems.push({ path, message, text, sparesStored: scope });
      else findings.warnings.push(warningAt(path, message));
    }
  }

  if (address.kind === "plugin_metadata") {
    record(remarksBy("reviewMetadata", plugins.get(address.id), value), [], "invalid configuration: ");
    return findings;
  }
  for (const [name, config] of Object.entries((value.plugins ?? {}) as Record<string, JsonObject>)) {
    const plugin = plugins.get(name);
    if (!plugin || isDisabled(config) || (isConsumerSide(address) && plugin.consumer)) continue;
    record(remarksOn(plugin, config, plugins), ["plugins", name], refusalPrefix(address, name));
  }
  return findings;
}

/** Turns refusals of what `held` has too into warnings, so that a dump can be synced again and another field patched. */
export function spareStored({ problems, warnings }: Findings, value: JsonObject, held: JsonObject): Findings {
  const isSpared = ({ sparesStored: scope }: Problem) =>
    scope !== undefined && canonicalJson(valueAt(held, scope)) === canonicalJson(valueAt(value, scope));
  return {
    problems: problems.filter((problem) => !isSpared(problem)),
    warnings: warnings.concat(
      problems.filter(isSpared).map(({ path, message }) => warningAt(path, `${message}; ${SPARED}`)),
    ),
  };
}
