import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { CommandError } from "../command-error.ts";
import type { Run } from "../invocation.ts";
import { ownManifest, PACKAGE_ROOT, provideDependency } from "../project/own-package.ts";
import { loadPlugins } from "../project/plugins.ts";
import { addSchemaFile, SCHEMA_FILE } from "../schema/schema-file.ts";

/** With `node` among them, the project's scripts get the Node that wrangler needs, whatever the machine has. */
const TOOLS = ["@cloudflare/workers-types", "node", "typescript", "wrangler"];
/** Not a file of the template, since npm leaves every .gitignore out of a package. */
const IGNORED = ["node_modules/", ".wrangler/", ".dev.vars*", ".env*", ".keys/"];

const TEMPLATE = join(PACKAGE_ROOT, "template");

/** A name that both npm and Cloudflare accept. */
function nameFor(directory: string): string {
  const words =
    basename(directory)
      .toLowerCase()
      .match(/[a-z0-9]+/g) ?? [];
  const name = words.join("-").slice(0, 54).replace(/-$/, "");
  return name === "" || name === "pulsegate" ? "gateway" : name;
}

function manifestOf(name: string, pulsegate: string) {
  const { dependencies, devDependencies } = ownManifest();
  return {
    name,
    private: true,
    type: "module",
    scripts: {
      dev: "pulsegate dev",
      deploy: "pulsegate deploy",
      cli: "pulsegate",
      schema: `pulsegate schema > ${SCHEMA_FILE}`,
      typecheck: "tsc",
    },
    dependencies: { hono: dependencies.hono, pulsegate, zod: dependencies.zod },
    devDependencies: Object.fromEntries(TOOLS.map((tool) => [tool, devDependencies[tool]])),
    allowScripts: { esbuild: true, node: true, workerd: true },
  };
}

const contentsOf = (directory: string) => readdirSync(directory).filter((entry) => entry !== ".git");

function writeProject(directory: string): void {
  const name = nameFor(directory);
  const manifest = manifestOf(name, provideDependency(directory));
  cpSync(TEMPLATE, directory, { recursive: true });
  const wranglerToml = join(directory, "wrangler.toml");
  writeFileSync(wranglerToml, readFileSync(wranglerToml, "utf8").replace(/^name = .*/, `name = "${name}"`));
  writeFileSync(join(directory, "package.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  writeFileSync(join(directory, ".gitignore"), `${IGNORED.join("\n")}\n`);
}

export const run: Run = async ({ operands: [operand = ""], host, terminal }) => {
  const directory = resolve(host.cwd, operand);
  if (existsSync(directory) && (!statSync(directory).isDirectory() || contentsOf(directory).length > 0)) {
    throw new CommandError(`${operand} is already there, and is not an empty directory. Name a new one.`);
  }
  mkdirSync(directory, { recursive: true });
  try {
    writeProject(directory);
    // The template's own list, since the project's cannot be loaded before "npm install".
    await addSchemaFile(directory, await loadPlugins({ host, flags: { plugins: join(TEMPLATE, "src/plugins.ts") } }));
  } catch (error) {
    // It was empty, and must be so again for the next attempt.
    for (const entry of contentsOf(directory)) rmSync(join(directory, entry), { recursive: true });
    throw error;
  }
  terminal.print(
    `Made a gateway project in ${operand}. There, run:\n`,
    "  npm install",
    "  npm run dev\n",
    "Its README.md goes on from that to a first request and a deployment.",
  );
  return 0;
};
