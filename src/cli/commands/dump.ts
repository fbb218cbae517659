import { existsSync, mkdtempSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { SEALED_MARK } from "../../config/keyring.ts";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { type JsonObject, mapScalars, valueAt } from "../../support/json.ts";
import { MASK, mask } from "../../validation/credentials.ts";
import { listResources } from "../../validation/document.ts";
import { changesBetween, renderChanges, reversed } from "../changes.ts";
import { CommandError, codeOf } from "../command-error.ts";
import { formatOf, readConfigFile, spellPath } from "../file/config-file.ts";
import { decode } from "../file/decode.ts";
import { parseText } from "../file/parse.ts";
import { OWNER_ONLY, replaceFile } from "../file/replace.ts";
import { toFileText } from "../file/write.ts";
import { Client } from "../gateway/client.ts";
import type { Invocation, Run } from "../invocation.ts";
import { readCurrent } from "../plan.ts";
import { loadPlugins } from "../project/plugins.ts";
import { UNCHANGED } from "../terminal.ts";

const FORMATS = ["YAML", "JSON"] as const;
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

/** The file that stands in the dump's way, unless it is empty, no regular file, or already that dump. */
function fileAt(path: string, dump: string): Buffer | undefined {
  const bytes = existsSync(path) && statSync(path).isFile() ? readFileSync(path) : undefined;
  return bytes?.length && bytes.toString() !== dump ? bytes : undefined;
}

/** Shows what the dump would do to the file, without quoting a credential from it, and asks. */
async function mayOverwrite(name: string, former: Buffer, client: Client, invocation: Invocation): Promise<boolean> {
  const { host, terminal } = invocation;
  const plugins = await loadPlugins(invocation);
  const file = readConfigFile(name, host, plugins);
  if (!Array.isArray(file))
    terminal.printAll(renderChanges(changesBetween(await readCurrent(client), file.document, plugins).map(reversed)));
  if (!isDump(former))
    terminal.warn(`${name} is not as dump wrote it. Its comments, anchors and variables would be lost.`);
  return (await terminal.confirm(`Overwrite ${name}?`)) === true;
}

/** True when nothing but its resources would be lost: the file is exactly what a dump of them is. */
function isDump(bytes: Buffer): boolean {
  const text = decode(bytes);
  const parsed = typeof text === "string" ? parseText(text, "YAML", {}) : [];
  return !Array.isArray(parsed) && FORMATS.some((format) => toFileText(parsed.document, format) === text);
}

/** Outside the project, where a script that commits its dump will not pick it up. */
function keepCopy(name: string, bytes: Buffer): string {
  const copy = join(mkdtempSync(join(tmpdir(), "pulsegate-overwritten-")), basename(name));
  writeFileSync(copy, bytes, { mode: OWNER_ONLY });
  return copy;
}

export const run: Run = async (invocation) => {
  const {
    operands: [name = ""],
    flags,
    host,
    terminal,
  } = invocation;
  const client = new Client(invocation);
  const { revision, document } = await client.configuration({ encrypted: !flags.decrypt });
  const warnings = flags.decrypt ? [] : cautions(document, await loadPlugins(invocation));
  for (const caution of warnings) terminal.warn(`warning: ${caution}`);

  const text = toFileText(document, flags.json ? "JSON" : formatOf(name));
  if (name === "" || name === "-") {
    host.stdout.write(text);
    return 0;
  }
  const path = resolve(host.cwd, name);
  const former = flags.yes ? undefined : fileAt(path, text);
  if (former && terminal.isAttended && !(await mayOverwrite(name, former, client, invocation))) {
    terminal.warn(UNCHANGED);
    return 1;
  }
  try {
    if (former && !terminal.isAttended && !isDump(former))
      terminal.warn(`warning: ${name} was not as dump wrote it; a copy is kept in ${keepCopy(name, former)}`);
    replaceFile(path, text);
  } catch (error) {
    throw new CommandError(`Cannot write ${name} (${codeOf(error)}).`);
  }
  terminal.warn(`Wrote revision ${revision} to ${name}.`);
  return 0;
};
