import { existsSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { SEALED_MARK } from "../../config/keyring.ts";
import type { PluginRegistry } from "../../pipeline/builtin.ts";
import { type JsonObject, mapScalars, valueAt } from "../../support/json.ts";
import { MASK, mask } from "../../validation/credentials.ts";
import { listResources } from "../../validation/document.ts";
import { Client } from "../client.ts";
import { CommandError, codeOf } from "../command-error.ts";
import { formatOf, spellPath } from "../file/config-file.ts";
import { toFileText } from "../file/write.ts";
import type { Run } from "../invocation.ts";
import { OWNER_ONLY } from "../project/keys.ts";
import { loadPlugins } from "../project/plugins.ts";

const IN_THE_CLEAR = "is a credential in the clear; set DATA_KEY and write it again, or use $ENV://NAME";

/** What the reader of this dump should know about its credentials. */
function cautions(document: JsonObject, plugins: PluginRegistry): Set<string> {
  const found = new Set<string>();
  for (const resource of listResources(document).resources) {
    const masked = mask(resource, resource.value, plugins);
    mapScalars(resource.value, (scalar, path) => {
      const text = String(scalar);
      const plugin = resource.kind === "plugin_metadata" ? resource.id : path[0] === "plugins" && String(path[1]);
      // Of a plugin that is not known here, `mask` hides every string.
      const isCredential = valueAt(masked, path) !== scalar && (!plugin || plugins.has(plugin));
      const field = spellPath([resource.list, resource.index, ...path]);
      if (text.endsWith(MASK))
        found.add("credentials are masked, as the viewer key reads them, so this cannot be synced");
      else if (isCredential && !text.includes(SEALED_MARK)) found.add(`${field} ${IN_THE_CLEAR}`);
      return scalar;
    });
  }
  return found;
}

/** The former file stays whole unless the new one is. */
function replaceFile(path: string, text: string): void {
  const exists = existsSync(path);
  if (exists && !statSync(path).isFile()) {
    writeFileSync(path, text);
    return;
  }
  const target = exists ? realpathSync(path) : path;
  const draft = `${target}.${process.pid}.tmp`;
  try {
    writeFileSync(draft, text, { mode: OWNER_ONLY, flush: true });
    renameSync(draft, target);
  } finally {
    rmSync(draft, { force: true });
  }
}

export const run: Run = async (invocation) => {
  const { operand: name, flags, host, terminal } = invocation;
  const { revision, document } = await new Client(invocation).configuration({ encrypted: !flags.decrypt });
  const warnings = flags.decrypt ? [] : cautions(document, await loadPlugins(invocation));
  for (const caution of warnings) terminal.warn(`warning: ${caution}`);

  const text = toFileText(document, flags.json ? "JSON" : formatOf(name));
  if (name === "" || name === "-") {
    host.stdout.write(text);
    return 0;
  }
  try {
    replaceFile(resolve(host.cwd, name), text);
  } catch (error) {
    throw new CommandError(`Cannot write ${name} (${codeOf(error)}).`);
  }
  terminal.warn(`Wrote revision ${revision} to ${name}.`);
  return 0;
};
