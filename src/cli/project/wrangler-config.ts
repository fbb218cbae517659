import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { decode } from "../file/decode.ts";
import type { Invocation } from "../invocation.ts";
import { parseDeployArgs } from "./deploy-args.ts";

const CONFIG_FILES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

export function findUp(directory: string, name: string): string | undefined {
  if (existsSync(join(directory, name))) return join(directory, name);
  return dirname(directory) === directory ? undefined : findUp(dirname(directory), name);
}

export const configFor = (directory: string) => CONFIG_FILES.map((name) => findUp(directory, name)).find(Boolean);

/** wrangler refuses UTF-16 by itself, but reads a legacy code page in silence, and garbles its letters. */
export function warnOfLegacyEncoding({ args, host: { cwd }, terminal }: Invocation): void {
  const { flags } = parseDeployArgs(args);
  const directory = resolve(cwd, flags.get("cwd")?.[0] ?? "");
  const path = resolve(directory, flags.get("config")?.[0] ?? configFor(directory) ?? "");
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return;
  const bytes = readFileSync(path);
  const fault = isUtf8(bytes) ? "" : decode(bytes);
  if (typeof fault !== "string") terminal.warn(`${relative(cwd, path)}:${fault.line}: warning: ${fault.message}`);
}
