import { CredentialError, keyringOf, SEALED_MARK } from "../config/keyring.ts";
import { identityClaim, type StoredRecord } from "../config/records.ts";
import { isReference, resolveReference, unseal } from "../config/secrets.ts";
import type { PluginFacts } from "../config/store/contract.ts";
import type { Bindings } from "../env.ts";
import type { PluginRegistry } from "../pipeline/registry.ts";
import { isObject, mapStrings, valueAt } from "../support/json.ts";
import { seal } from "./credentials.ts";

function unlessUnreadable(read: () => string): string | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof CredentialError) return undefined;
    throw error;
  }
}

export const factsOf = (plugins: PluginRegistry): PluginFacts[] =>
  [...plugins.values()].map(({ name, secretFields, innerPlugins, consumer }) => ({
    name,
    secretFields,
    innerPlugins,
    identityField: consumer?.identityField,
  }));

/**
 * Makes a function that puts all of a record's credentials under the first key of DATA_KEY, and leaves what it cannot
 * read. It checks no schema, so it serves a record that a plugin would refuse today, or whose plugin is gone.
 */
export function resealer(facts: readonly PluginFacts[], env: Bindings): (record: StoredRecord) => StoredRecord {
  const keyring = keyringOf(env);
  const plugins = new Map(facts.map((plugin) => [plugin.name, plugin]));

  function resealText(text: string): string {
    const start = text.indexOf(SEALED_MARK);
    return unlessUnreadable(() => text.slice(0, start) + keyring.seal(keyring.open(text.slice(start)))) ?? text;
  }

  function fingerprintsOf(stored: unknown): string[] {
    const identity = unlessUnreadable(() => unseal(String(stored), env));
    if (identity === undefined) return [];
    return keyring.fingerprints(
      (isReference(identity) && unlessUnreadable(() => resolveReference(identity, env))) || identity,
    );
  }

  function reclaim(claim: string, { value }: StoredRecord): string {
    const [type, plugin = "", former = ""] = claim.split(" ");
    const config = valueAt(value, ["plugins", plugin]);
    if (type !== "identity" || !isObject(config)) return claim;
    // If the plugin is gone, the identity is whichever value has the former fingerprint.
    const field = plugins.get(plugin)?.identityField;
    const identity = field
      ? config[field]
      : Object.values(config).find((item) => fingerprintsOf(item).includes(former));
    const [fingerprint] = identity === undefined ? [] : fingerprintsOf(identity);
    return fingerprint ? identityClaim(plugin, fingerprint) : claim;
  }

  return (record) => {
    // Of a plugin, `seal` reads only its secret fields and where it holds other plugins.
    const sealed = seal(record, record.value, plugins as unknown as PluginRegistry, keyring).value;
    const value = mapStrings(sealed, (text, path) => {
      const stored = valueAt(record.value, path);
      return typeof stored === "string" && stored.includes(SEALED_MARK) ? resealText(stored) : text;
    });
    return { ...record, value, ...(record.claims && { claims: record.claims.map((claim) => reclaim(claim, record)) }) };
  };
}
