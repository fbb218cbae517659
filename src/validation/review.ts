import type { Address } from "../config/records.ts";
import type { PluginRegistry } from "../pipeline/builtin.ts";
import { canonicalJson, type JsonObject, valueAt } from "../support/json.ts";
import { spell } from "./problems.ts";
import { type Findings, isConsumerSide, isDisabled, refusalPrefix } from "./resource.ts";
import { warningAt } from "./warnings/wording.ts";

const SPARED = "the gateway accepts this only where it already holds it";

/**
 * What the plugins of a valid resource have to say of a write. A configuration that `held` has too is never refused,
 * so that a dump can be synced again and another field patched.
 */
export function reviewPlugins(
  address: Address,
  value: JsonObject,
  plugins: PluginRegistry,
  held: JsonObject | undefined,
): Findings {
  const findings: Findings = { problems: [], warnings: [] };
  const configs = address.kind === "plugin_metadata" ? {} : ((value.plugins ?? {}) as Record<string, JsonObject>);
  for (const [name, config] of Object.entries(configs)) {
    const plugin = plugins.get(name);
    if (!plugin?.review || isDisabled(config) || (isConsumerSide(address) && plugin.consumer)) continue;
    for (const { path: ownPath, message, refuses } of plugin.review(config)) {
      const path = ["plugins", name, ...ownPath];
      if (!refuses) findings.warnings.push(warningAt(path, message));
      else if (canonicalJson(valueAt(held, ["plugins", name])) === canonicalJson(config))
        findings.warnings.push(warningAt(path, `${message}; ${SPARED}`));
      else {
        const text = refusalPrefix(address, name) + spell(ownPath, message);
        findings.problems.push({ path, message, text, sparesStored: true });
      }
    }
  }
  return findings;
}
