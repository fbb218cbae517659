import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { CommandError } from "../command-error.ts";

/** Turns off what wrangler would fetch or send by itself. Its banner is where it checks for updates. */
export const OFFLINE = {
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
  WRANGLER_HIDE_BANNER: "true",
  WRANGLER_NO_SKILLS_UPDATE_PROMPTS: "true",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  WRANGLER_SEND_METRICS: "false",
};

export interface WranglerOptions {
  env?: Record<string, string>;
  stdio?: StdioOptions;
}

/** Starts the wrangler that the project has installed. */
export function spawnWrangler(projectDir: string, args: string[], options: WranglerOptions = {}): ChildProcess {
  return spawn(process.execPath, [findWrangler(projectDir), ...args], {
    cwd: projectDir,
    env: { ...process.env, ...options.env },
    stdio: options.stdio ?? "inherit",
  });
}

export async function exitCodeOf(child: ChildProcess): Promise<number> {
  const [code]: unknown[] = await once(child, "exit");
  return typeof code === "number" ? code : 1;
}

export function findWrangler(projectDir: string): string {
  try {
    const manifest = createRequire(resolve(projectDir, "package.json")).resolve("wrangler/package.json");
    return join(dirname(manifest), "bin", "wrangler.js");
  } catch {
    throw new CommandError(`wrangler is not installed in ${projectDir}. Run "npm install" there first.`);
  }
}
