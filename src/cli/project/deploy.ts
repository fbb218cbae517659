import { relative } from "node:path";
import { parseArgs } from "node:util";
import { CommandError } from "../command-error.ts";
import { deployedSecretNames } from "./deployed-secrets.ts";
import { ensureDeploymentKeys, KEY_NAMES } from "./keys.ts";
import { exitCodeOf, OFFLINE, spawnWrangler } from "./wrangler.ts";

/** The flags that choose which Worker is meant. The look at its secrets must use the same ones. */
const TARGET_FLAGS = {
  config: { type: "string", short: "c" },
  cwd: { type: "string" },
  env: { type: "string", short: "e" },
  "env-file": { type: "string", multiple: true },
  name: { type: "string" },
  profile: { type: "string" },
} as const;

/** Deploys the project with `wrangler deploy <args>`, giving a first deployment its keys. Returns the exit code. */
export async function deploy(projectDir: string, args: string[] = []): Promise<number> {
  const { values: flags } = parseArgs({ args, options: TARGET_FLAGS, strict: false });
  const runDeploy = (extraArgs: string[] = [], env: Record<string, string> = {}) =>
    exitCodeOf(spawnWrangler(projectDir, ["deploy", ...args, ...extraArgs], { env }));

  if (flags["dry-run"] || flags.help || flags.h) return runDeploy([], OFFLINE);
  // The user brings the keys in the first case; in the second, wrangler cannot list the ones that exist.
  if (flags["secrets-file"] || flags["dispatch-namespace"]) return runDeploy();

  const targetArgs = Object.keys(TARGET_FLAGS).flatMap((flag) =>
    [flags[flag] ?? []].flat().map((value) => `--${flag}=${value}`),
  );
  const secrets = await deployedSecretNames(projectDir, targetArgs);
  // One key is enough to show an earlier deployment: its owner may have removed the others on purpose.
  if (KEY_NAMES.some((name) => secrets.includes(name))) return runDeploy();

  if (process.env.CI && process.env.CI !== "false") {
    throw new CommandError(
      "This is a first deployment, and keys generated in CI would vanish with its disk.\n" +
        "Deploy once from your own machine, or pass your keys with --secrets-file.",
    );
  }

  // The keys reach the disk before the upload starts, since Cloudflare never shows a secret again.
  const deployment = [flags.name, flags.env ?? process.env.CLOUDFLARE_ENV].filter(Boolean).join(".") || "production";
  const keys = ensureDeploymentKeys(projectDir, deployment);
  const keysFile = relative(projectDir, keys.path);
  console.log(`First deployment: ${keys.isNew ? "saved new keys to" : "using the keys in"} ${keysFile}`);

  const exitCode = await runDeploy(["--secrets-file", keys.path]);
  console.log(
    exitCode === 0
      ? `\n${KEY_NAMES.join(", ")} are in ${keysFile}. Back that file up: it is the only readable copy.`
      : `\nThe deployment did not finish. Keep ${keysFile}: the Worker may already have those keys.`,
  );
  return exitCode;
}
