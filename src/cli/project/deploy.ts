import { relative } from "node:path";
import { CommandError } from "../command-error.ts";
import { parseDeployArgs } from "./deploy-args.ts";
import { targetOf } from "./deploy-target.ts";
import { deployedSecretNames } from "./deployed-secrets.ts";
import { ensureDeploymentKeys, KEY_NAMES } from "./keys.ts";
import { exitCodeOf, OFFLINE, spawnWrangler } from "./wrangler.ts";

/** Deploys the project with `wrangler deploy <args>`, giving a first deployment its keys. Returns the exit code. */
export async function deploy(projectDir: string, args: string[] = []): Promise<number> {
  const parsed = parseDeployArgs(args);
  const { flags } = parsed;
  const runDeploy = (extraArgs: string[] = [], env: Record<string, string> = {}) =>
    exitCodeOf(spawnWrangler(projectDir, ["deploy", ...args, ...extraArgs], { env }));

  if (flags.has("dry-run") || flags.has("help")) return runDeploy([], OFFLINE);
  // The user brings the keys in the first case; in the second, wrangler cannot list the ones that exist.
  if (flags.has("secrets-file") || flags.has("dispatch-namespace")) return runDeploy();

  const target = targetOf(projectDir, parsed);
  if ("detour" in target) {
    console.log(
      `No keys are sent, since ${target.detour} may lead wrangler to a Worker that has its own.\n` +
        `If this is a first deployment, set ${KEY_NAMES.join(", ")} with "wrangler secret put".`,
    );
    return runDeploy();
  }
  const secrets = await deployedSecretNames(projectDir, target);
  // One key is enough to show an earlier deployment: its owner may have removed the others on purpose.
  if (KEY_NAMES.some((name) => secrets.includes(name))) return runDeploy();

  if (process.env.CI && process.env.CI !== "false") {
    throw new CommandError(
      "This is a first deployment, and keys generated in CI would vanish with its disk.\n" +
        "Deploy once from your own machine, or pass your keys with --secrets-file.",
    );
  }

  // The keys reach the disk before the upload starts, since Cloudflare never shows a secret again.
  const deployment =
    [flags.get("name")?.[0], flags.get("env")?.[0] ?? process.env.CLOUDFLARE_ENV].filter(Boolean).join(".") ||
    "production";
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
