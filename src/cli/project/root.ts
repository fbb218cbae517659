import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { CommandError } from "../command-error.ts";
import type { Invocation } from "../invocation.ts";

export const CONFIG_FILE = "pulsegate.yaml";

/** The nearest directory that has a pulsegate.yaml, or a package.json that names Pulsegate. Another package ends the search. */
export function projectAround(directory: string): string | undefined {
  if (existsSync(join(directory, CONFIG_FILE))) return directory;
  const manifest = join(directory, "package.json");
  if (existsSync(manifest)) return /"pulsegate"\s*:/.test(readFileSync(manifest, "utf8")) ? directory : undefined;
  return dirname(directory) === directory ? undefined : projectAround(dirname(directory));
}

/** The file that was named, or else the project's. */
export function configFileName({ operands: [name], host: { cwd } }: Invocation): string {
  if (name === "") throw new CommandError("FILE is missing.");
  if (name !== undefined) return name;
  const project = projectAround(cwd);
  if (project) return relative(cwd, join(project, CONFIG_FILE));
  throw new CommandError(`FILE is missing, and there is no ${CONFIG_FILE} here to take its place.`);
}
