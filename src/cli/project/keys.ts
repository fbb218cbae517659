import { randomBytes } from "node:crypto";
import { appendFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { OWNER_ONLY } from "../file/replace.ts";
import { DEV_VARS, ensureUtf8, readDevVars } from "./dev-vars.ts";

export const KEY_NAMES = ["ADMIN_KEY", "VIEWER_KEY", "DATA_KEY"] as const;
export type Keys = Record<(typeof KEY_NAMES)[number], string>;

function generateKeys(): Keys {
  const key = () => randomBytes(32).toString("hex");
  return { ADMIN_KEY: key(), VIEWER_KEY: key(), DATA_KEY: key() };
}

/** The keys in the project's .dev.vars, after adding any that it lacks. Its other lines are left alone. */
export function ensureLocalKeys(projectDir: string, warn: (text: string) => void = console.warn): Keys {
  const path = join(projectDir, DEV_VARS);
  ensureUtf8(path, warn);
  const { text, variables: present } = readDevVars(path);
  const keys = generateKeys();
  let added = "";
  for (const name of KEY_NAMES) {
    const value = present[name];
    if (value === undefined) added += `${name}=${keys[name]}\n`;
    else keys[name] = value;
  }
  const lineBreak = text === "" || text.endsWith("\n") ? "" : "\n";
  if (added) appendFileSync(path, lineBreak + added, { mode: OWNER_ONLY });
  return keys;
}

/**
 * The file that holds a deployment's keys, written once and never changed.
 * It is JSON because wrangler lets the shell's variables override those of a dotenv file.
 */
export function ensureDeploymentKeys(projectDir: string, deployment: string): { path: string; isNew: boolean } {
  const directory = join(projectDir, ".keys");
  mkdirSync(directory, { recursive: true, mode: 0o700 });
  // The directory ignores itself, whatever the project's own .gitignore says.
  writeFileSync(join(directory, ".gitignore"), "*\n");
  const path = join(directory, `${encodeURIComponent(deployment)}.json`);
  if (existsSync(path)) return { path, isNew: false };
  writeFileSync(path, `${JSON.stringify(generateKeys(), null, 2)}\n`, { mode: OWNER_ONLY, flag: "wx", flush: true });
  return { path, isNew: true };
}
