import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";
import { z } from "zod";
import { CommandError } from "../command-error.ts";
import type { Target } from "./deploy-target.ts";
import { exitCodeOf, OFFLINE, spawnWrangler } from "./wrangler.ts";

const secretList = z.array(z.object({ name: z.string() }));
const NO_SUCH_WORKER = /Worker "[^"]+"(?: \(env: [^)]+\))? not found/;

type Lookup = { names: string[] } | { problem: string };

/**
 * The names of the deployed Worker's secrets; none when there is no such Worker.
 * Any other failure throws: reading it as "no secrets" would replace live keys.
 */
export async function deployedSecretNames(projectDir: string, target: Target): Promise<string[]> {
  const args = ["secret", "list", "--format", "json", ...target.args];
  let lookup = await lookUp(projectDir, args, target);
  if ("problem" in lookup && process.stdin.isTTY && process.stdout.isTTY) {
    // Wrangler logs in and asks for the account only when it has the terminal. It remembers both.
    console.log('Checking for an earlier deployment. On a first one, "not found" is the expected answer.');
    await exitCodeOf(spawnWrangler(projectDir, args, { env: target.env }));
    lookup = await lookUp(projectDir, args, target);
  }
  if ("names" in lookup) return lookup.names;
  throw new CommandError(`${lookup.problem}\n\nCould not list the Worker's secrets, so nothing was deployed.`);
}

async function lookUp(projectDir: string, args: string[], target: Target): Promise<Lookup> {
  const env = { ...OFFLINE, ...target.env, WRANGLER_LOG: "log" };
  const child = spawnWrangler(projectDir, args, { env, stdio: ["ignore", "pipe", "pipe"] });
  const output = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream]?.setEncoding("utf8").on("data", (text: string) => {
      output[stream] += text;
    });
  }
  await once(child, "close");

  const printed = stripVTControlCharacters(output.stdout + output.stderr).trim();
  if (child.exitCode !== 0) return NO_SUCH_WORKER.test(printed) ? { names: [] } : { problem: printed };
  try {
    // Notices, such as one about a proxy, can come before the list.
    const list = output.stdout.slice(output.stdout.search(/^\[/m));
    return { names: secretList.parse(JSON.parse(list)).map((secret) => secret.name) };
  } catch {
    return { problem: printed };
  }
}
