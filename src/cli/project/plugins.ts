import { existsSync, readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import type { Plugin as BundlerPlugin } from "esbuild";
import { type PluginRegistry, Plugins } from "../../pipeline/registry.ts";
import type { Plugin } from "../../plugin-api/index.ts";
import * as pluginApi from "../../plugin-api/index.ts";
import { BUILTIN_PLUGINS } from "../../plugins/index.ts";
import { childOf, valueAt } from "../../support/json.ts";
import { CommandError } from "../command-error.ts";
import type { Invocation } from "../invocation.ts";

/** How the project's plugins, which are bundled apart, reach this command's own copy of the contract. */
const CONTRACT = "pulsegate.contract";

/** Only schemas are used here, so what exists only in a Worker needs no more than a name. */
const workerOnlyModules: BundlerPlugin = {
  name: "worker-only",
  setup(bundler) {
    bundler.onResolve({ filter: /^(?:pulsegate$|cloudflare:)/ }, ({ path }) => ({ path, namespace: "worker-only" }));
    bundler.onLoad({ filter: /.*/, namespace: "worker-only" }, ({ path }) => ({
      contents:
        path === "pulsegate"
          ? `export const { ${Object.keys(pluginApi).join(", ")} } = globalThis[Symbol.for("${CONTRACT}")];`
          : "module.exports = Object.create(new Proxy({}, { get: () => class {} }));",
    }));
  },
};

/** src/plugins.ts of the nearest project, if that project uses Pulsegate: no other project's code is run. */
function findPluginList(directory: string): string | undefined {
  const manifestPath = join(directory, "package.json");
  if (!existsSync(manifestPath))
    return dirname(directory) === directory ? undefined : findPluginList(dirname(directory));
  const list = join(directory, "src", "plugins.ts");
  return existsSync(list) && /"pulsegate"\s*:/.test(readFileSync(manifestPath, "utf8")) ? list : undefined;
}

const isPlugin = (value: unknown): value is Plugin =>
  typeof childOf(value, "name") === "string" && valueAt(value, ["schema"]) !== undefined;

async function importPlugins(path: string): Promise<Plugin[]> {
  const { build } = await import("esbuild");
  const { outputFiles } = await build({
    entryPoints: [path],
    bundle: true,
    write: false,
    format: "esm",
    platform: "node",
    target: `node${process.versions.node}`,
    loader: { ".html": "text", ".sql": "text", ".bin": "binary" },
    plugins: [workerOnlyModules],
    // CommonJS dependencies expect `require`.
    banner: { js: `const require = process.getBuiltinModule("node:module").createRequire(${JSON.stringify(path)});` },
    logLevel: "silent",
  });
  const code = Buffer.from(outputFiles[0]?.text ?? "").toString("base64");
  Object.assign(globalThis, { [Symbol.for(CONTRACT)]: pluginApi });
  const { default: plugins } = await import(`data:text/javascript;base64,${code}`);
  if (Array.isArray(plugins) && plugins.every(isPlugin)) return plugins;
  throw new Error("its default export must be an array of plugins");
}

/** The plugins that the project's Worker has: its own, and the built-in ones that they do not replace. */
export async function loadPlugins({
  flags,
  host: { cwd },
}: Pick<Invocation, "flags" | "host">): Promise<PluginRegistry> {
  const path = flags.plugins ? resolve(cwd, flags.plugins) : findPluginList(cwd);
  if (!path) return new Plugins([], BUILTIN_PLUGINS).loadAll();
  try {
    return await new Plugins(await importPlugins(path), BUILTIN_PLUGINS).loadAll();
  } catch (error) {
    const cause = error instanceof Error ? error.message : String(error);
    const hint = /Could not resolve "\w/.test(cause) ? '\nHas "npm install" been run there?' : "";
    throw new CommandError(`Cannot load the plugins in ${relative(cwd, path)}: ${cause}${hint}`);
  }
}
