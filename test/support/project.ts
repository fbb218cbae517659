import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { PROJECT_ROOT } from "./bundle.ts";

const SOURCES = ["package.json", "tsconfig.json", "wrangler.toml", "src", "durable-objects", "scripts", "examples"];

/** A directory with these files, removed when the test ends. */
export function temporaryDirectory(files: Record<string, string> = {}): string {
  const directory = mkdtempSync(join(tmpdir(), "pulsegate-project-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, path)), { recursive: true });
    writeFileSync(join(directory, path), text, { mode: 0o755 });
  }
  return directory;
}

/** A fresh clone with its dependencies in place, so that commands leave this checkout's keys and storage alone. */
export function cloneProject(files?: Record<string, string>): string {
  const directory = temporaryDirectory(files);
  for (const source of SOURCES) cpSync(join(PROJECT_ROOT, source), join(directory, source), { recursive: true });
  symlinkSync(join(PROJECT_ROOT, "node_modules"), join(directory, "node_modules"));
  return directory;
}

/** Runs a command in a process group of its own, as a terminal would, and with no Cloudflare login in reach. */
export function runIn(directory: string, [command, ...args]: string[], env: Record<string, string> = {}) {
  const child = spawn(command, args, {
    cwd: directory,
    env: { PATH: process.env.PATH, HOME: join(directory, ".home"), npm_config_update_notifier: "false", ...env },
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => {
      output += text;
    });
  }
  const finished = once(child, "close").then(([code]) => ({ code, output }));

  /** False when no process of the group is left. */
  function signalAll(signal: NodeJS.Signals | 0): boolean {
    try {
      return process.kill(-(child.pid as number), signal);
    } catch {
      return false;
    }
  }
  onTestFinished(() => void signalAll("SIGKILL"));

  return { child, finished, output: () => output, pressCtrlC: () => signalAll("SIGINT") };
}

/** `npm run`, less the install step, which must never run on the linked node_modules. */
export function npmRun(directory: string, script: string, env?: Record<string, string>, args: string[] = []) {
  return runIn(directory, ["npm", "run", script, "--ignore-scripts", "--", ...args], env);
}
