import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { type DeployArgs, TARGET_FLAGS } from "./deploy-args.ts";
import { configFor, findUp } from "./wrangler-config.ts";

const NAME_OVERRIDE = "WRANGLER_CI_OVERRIDE_NAME";
const REDIRECT = ".wrangler/deploy/config.json";

/** What makes a `wrangler secret` command act on the Worker that is being deployed. */
export interface Target {
  args: string[];
  env: Record<string, string>;
}

const isFile = (path: string) => existsSync(path) && statSync(path).isFile();

/** The files from which wrangler takes variables, such as the account and its token. */
function envFilesOf({ flags }: DeployArgs, directory: string): string[] {
  const suffixes = ["", ...(flags.get("env") ?? []).map((env) => `.${env}`)];
  const names = flags.get("env-file") ?? suffixes.flatMap((suffix) => [`.env${suffix}`, `.env${suffix}.local`]);
  return names.map((name) => resolve(directory, name)).filter(isFile);
}

/** `wrangler deploy` follows each of these to a Worker, and `wrangler secret` does not. */
function detourOf(args: DeployArgs, directory: string): string | undefined {
  const { flags, others } = args;
  const flag = [...flags].find(
    ([name, values]) =>
      ["temporary", "experimental-new-config"].includes(name) ||
      /^(?:-$|[ce][^a-z])/.test(name) ||
      (name !== "env-file" && values.length > 1),
  );
  if (flag) return `--${flag[0]}`;
  const overriding = envFilesOf(args, directory).find((path) => readFileSync(path, "utf8").includes(NAME_OVERRIDE));
  if (overriding) return `${NAME_OVERRIDE} in ${overriding}`;
  if (flags.has("config")) return undefined;
  const entries = others.map((word) => resolve(directory, word)).filter(isFile);
  const elsewhere = entries
    .map((entry) => configFor(dirname(entry)))
    .find((path) => path && path !== configFor(directory));
  return elsewhere ?? [directory, ...entries.map(dirname)].map((from) => findUp(from, REDIRECT)).find(Boolean);
}

/** A `detour` names what leaves it unsure which Worker will be deployed. */
export function targetOf(projectDir: string, args: DeployArgs): Target | { detour: string } {
  const directory = resolve(projectDir, args.flags.get("cwd")?.[0] ?? "");
  const detour = detourOf(args, directory);
  if (detour) return { detour };

  const flags = new Map(args.flags);
  const override = process.env[NAME_OVERRIDE];
  if (override !== undefined) flags.set("name", [override]);
  const [environment] = flags.get("env") ?? [];
  const env: Target["env"] = {};
  if (flags.has("name") && environment) {
    // `deploy` would take the name X, and `secret` X-Y. The environment still chooses the account.
    flags.delete("env");
    flags.set("env-file", envFilesOf(args, directory));
    env.CLOUDFLARE_ENV = environment;
  }
  return { args: TARGET_FLAGS.flatMap((flag) => (flags.get(flag) ?? []).map((value) => `--${flag}=${value}`)), env };
}
