import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import { CONFIG_FILE } from "../project/root.ts";
import { fileSchemaText, SCHEMA_TITLE } from "./file-schema.ts";

export const SCHEMA_FILE = "pulsegate.schema.json";

/** Editors that use the YAML language server find a file's schema by this comment. */
const MODELINE = `# yaml-language-server: $schema=./${SCHEMA_FILE}\n`;

/** Gives a new project its schema, and points its configuration file at it. */
export async function addSchemaFile(projectDir: string, plugins: PluginRegistry): Promise<void> {
  writeFileSync(join(projectDir, SCHEMA_FILE), await fileSchemaText(plugins));
  const config = join(projectDir, CONFIG_FILE);
  writeFileSync(config, MODELINE + readFileSync(config, "utf8"));
}

/** Keeps up with an upgrade or a new plugin. A file of that name which this command did not write is left alone. */
export async function refreshSchemaFile(projectDir: string, plugins: PluginRegistry): Promise<void> {
  const path = join(projectDir, SCHEMA_FILE);
  const former = existsSync(path) ? readFileSync(path, "utf8") : "";
  if (!former.includes(`"title": "${SCHEMA_TITLE}"`)) return;
  const text = await fileSchemaText(plugins);
  if (text !== former) writeFileSync(path, text);
}
