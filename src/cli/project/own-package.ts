import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative, sep } from "node:path";
import { valueAt } from "../../support/json.ts";
import { CommandError } from "../command-error.ts";

interface Manifest {
  version: string;
  dependencies: Record<string, string>;
  devDependencies: Record<string, string>;
}

const readJson = (path: string) => JSON.parse(readFileSync(path, "utf8"));

const packageAround = (directory: string): string =>
  existsSync(join(directory, "package.json")) ? directory : packageAround(dirname(directory));

/** The checkout or the installed package that this code runs from. */
export const PACKAGE_ROOT = packageAround(import.meta.dirname);

export const ownManifest = (): Manifest => readJson(join(PACKAGE_ROOT, "package.json"));

/** The git commit or URL that npm installed this package from, unless that would put a credential in package.json. */
function recordedSource(): string | undefined {
  const modules = dirname(PACKAGE_ROOT);
  const record = join(modules, ".package-lock.json");
  if (!existsSync(record)) return undefined;
  const key = relative(dirname(modules), PACKAGE_ROOT).replaceAll(sep, "/");
  const source = String(valueAt(readJson(record), ["packages", key, "resolved"]));
  return /^(?:git\+ssh:|(?:git|git\+file|git\+https?|https?):[^@?]*$)/.test(source) ? source : undefined;
}

/** Packs this package into `destination`, which must not exist yet, and gives the tarball's name. */
function packInto(destination: string): string {
  const scratch = mkdtempSync(join(tmpdir(), "pulsegate-pack-"));
  try {
    const isCheckout = existsSync(join(PACKAGE_ROOT, "src"));
    if (!isCheckout) {
      // An installed package is already built, and lacks what its `prepare` script needs.
      const isShipped = (path: string) => relative(PACKAGE_ROOT, path) !== "node_modules";
      cpSync(PACKAGE_ROOT, scratch, { recursive: true, filter: isShipped });
      writeFileSync(join(scratch, "package.json"), JSON.stringify({ ...ownManifest(), scripts: undefined }, null, 2));
    }
    mkdirSync(destination);
    // Through a shell, because npm is a batch file on Windows. The path stays out of the command line.
    const { status, stderr } = spawnSync("npm pack --ignore-scripts=false --loglevel=error", {
      cwd: isCheckout ? PACKAGE_ROOT : scratch,
      env: { ...process.env, npm_config_pack_destination: destination },
      shell: true,
      encoding: "utf8",
    });
    const [tarball] = readdirSync(destination);
    if (status === 0 && tarball) return tarball;
    throw new CommandError(`Could not pack Pulsegate for the project:\n${stderr}`);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * How a project depends on this very package. Never by version: on a registry, the name could be anyone's.
 * A tarball is kept inside the project, so that its clones can install it too.
 */
export function provideDependency(projectDir: string): string {
  return recordedSource() ?? `file:vendor/${packInto(join(projectDir, "vendor"))}`;
}
