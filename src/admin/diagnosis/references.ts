import { CredentialError, keyringOf, keysNeededBy } from "../../config/keyring.ts";
import { keyOf, type StoredRecord } from "../../config/records.ts";
import { referenceIn, resolveReference } from "../../config/secrets.ts";
import { readSecretsOf } from "../../config/secrets-store/read-ahead.ts";
import type { Bindings } from "../../env.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { remember } from "../../support/bounded-map.ts";
import { firstFew } from "../../support/first-few.ts";
import { forEachString, type Path } from "../../support/json.ts";
import { isDisabled } from "../../validation/resource.ts";
import { type Finding, orElse, problem } from "./finding.ts";
import { setSecret } from "./setup.ts";

const MOST_FINDINGS = 200;
/** Under these, a field named `binding` is the user's own data. */
const FREE_FORM = /^(?:labels|metadata|\w*headers|\w+_schema)$/;

function resolves(reference: string, env: Bindings): boolean {
  try {
    resolveReference(reference, env);
    return true;
  } catch (error) {
    if (error instanceof CredentialError) return false;
    throw error;
  }
}

/** What is missing, and what to do about it. */
type Lack = [what: string, advice: string];

function lackIn(text: string, path: Path, env: Bindings): Lack | undefined {
  const reference = referenceIn(text);
  if (reference && !resolves(reference, env)) {
    const [, , name = ""] = reference.split("/");
    return [
      `${reference} does not resolve`,
      env[name] === undefined
        ? setSecret(name)
        : `The Worker has ${name}, but it is empty, cannot be read, or lacks that field. Set it again.`,
    ];
  }
  if ([...keysNeededBy(text)].some((id) => !keyringOf(env).ids.includes(id)))
    return [
      "DATA_KEY lacks the key that a credential is encrypted with",
      "Add the former key to DATA_KEY after a comma, or write the credential again.",
    ];
  const namesBinding = path.at(-1) === "binding" && !reference && !path.some((step) => FREE_FORM.test(String(step)));
  return namesBinding && env[text] === undefined
    ? [`The binding ${text} is missing`, "Add it to wrangler.toml, and deploy."]
    : undefined;
}

/** The secrets, keys, bindings and plugins that the stored configuration needs and the Worker lacks. */
export async function referenceFindings(
  records: readonly StoredRecord[],
  plugins: PluginRegistry,
  env: Bindings,
): Promise<Finding[]> {
  await readSecretsOf(records, env);
  const lacks = new Map<string, { advice: string; users: Set<string> }>();
  for (const record of records) {
    const add = (lack: Lack | undefined) =>
      lack && remember(lacks, lack[0], () => ({ advice: lack[1], users: new Set<string>() })).users.add(keyOf(record));
    const configs = record.kind === "plugin_metadata" ? [] : Object.entries(record.value.plugins ?? {});
    const disabled = new Set<unknown>(configs.filter(([, config]) => isDisabled(config)).map(([name]) => name));
    forEachString(
      record.value,
      (text, path) => (path[0] === "plugins" && disabled.has(path[1])) || add(lackIn(text, path, env)),
    );
    for (const [name] of configs.filter(([name]) => !plugins.has(name) && !disabled.has(name)))
      add([
        `The Worker was built without the plugin ${name}`,
        "Add it to src/plugins.ts and deploy, or take it out of the configuration.",
      ]);
  }
  const findings = [...lacks]
    .slice(0, MOST_FINDINGS)
    .map(([what, { advice, users }]) => problem(`${what}. It is needed by ${firstFew(users, 3)}.`, advice));
  return orElse(findings, "The Worker has every secret, binding and plugin that the configuration names.");
}
