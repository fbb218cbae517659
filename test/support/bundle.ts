import { resolve } from "node:path";
import { build } from "esbuild";
import { buildConsole } from "../../src/console/build.mjs";

export const PROJECT_ROOT = resolve(import.meta.dirname, "../..");

const bundles = new Map<string, Promise<string>>();

/** The Worker at `entry` (absolute, or relative to the project) as one module, built once per process. */
export function bundleWorker(entry: string): Promise<string> {
  const path = resolve(PROJECT_ROOT, entry);
  const bundle = bundles.get(path) ?? buildLikeWrangler(path);
  bundles.set(path, bundle);
  return bundle;
}

async function buildLikeWrangler(path: string): Promise<string> {
  await buildConsole();
  const { outputFiles } = await build({
    entryPoints: [path],
    absWorkingDir: PROJECT_ROOT,
    bundle: true,
    write: false,
    // What wrangler has built stays as small, since the time to parse it is measured.
    minifyWhitespace: path.endsWith(".js"),
    format: "esm",
    target: "es2024",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*", "node:*"],
    loader: { ".html": "text", ".txt": "text", ".sql": "text" },
    logLevel: "silent",
  });
  return outputFiles.map((file) => file.text).join("");
}
