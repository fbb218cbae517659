import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { PluginRegistry } from "../../pipeline/registry.ts";
import type { Path } from "../../support/json.ts";
import { keepSpelling } from "../../validation/spelling.ts";
import { CommandError, codeOf } from "../command-error.ts";
import type { Host } from "../terminal.ts";
import { decode, type Fault } from "./decode.ts";
import { type Format, type Parsed, parseText } from "./parse.ts";
import { isCutOff } from "./write.ts";

export interface ConfigFile extends Omit<Parsed, "spelled"> {
  name: string;
  isCutOff: boolean;
}

export interface Finding extends Fault {
  severity: "error" | "warning";
  path?: Path;
}

const READ_FAILURES: Record<string, string> = {
  ENOENT: "there is no such file",
  EISDIR: "it is a directory",
  EACCES: "permission is denied",
};

export const formatOf = (name: string): Format => (/\.json$/i.test(name) ? "JSON" : "YAML");

export const spellPath = (path: Path): string =>
  path.map((step, index) => (typeof step === "number" ? `[${step}]` : index === 0 ? step : `.${step}`)).join("");

/** In the form that editors and CI annotations understand. */
export const spellFinding = (name: string, { line, severity, path = [], message }: Finding): string =>
  [`${name}:${line}`, severity, spellPath(path), message].filter(Boolean).join(": ");

/** A file's text, or why it is not text. */
export function readText(name: string, cwd: string): string | Fault {
  try {
    return decode(readFileSync(resolve(cwd, name)));
  } catch (error) {
    throw new CommandError(`Cannot read ${name}: ${READ_FAILURES[codeOf(error) ?? ""] ?? codeOf(error)}.`);
  }
}

/** The file, or what keeps it from being read as a configuration. */
export function readConfigFile(name: string, { cwd, env }: Host, plugins: PluginRegistry): ConfigFile | Finding[] {
  const text = readText(name, cwd);
  if (typeof text !== "string") return [{ ...text, severity: "error" }];
  const parsed = parseText(text, formatOf(name), env);
  if (Array.isArray(parsed)) return parsed.map((fault) => ({ ...fault, severity: "error" }));
  const { document, spelled, lineOf } = parsed;
  return { document: keepSpelling(document, spelled, plugins), lineOf, name, isCutOff: isCutOff(text) };
}

export const rejectionOf = (name: string, findings: readonly Finding[]): CommandError =>
  new CommandError(findings.map((finding) => spellFinding(name, finding)).join("\n"));
