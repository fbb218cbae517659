// npm runs this to install the package from git, perhaps on Node 20, so it is plain JavaScript.
import { execFileSync } from "node:child_process";
import { cpSync, readdirSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { build } from "esbuild";
import { buildConsole } from "../src/console/build.mjs";

/** The declarations of everything else describe internals, and are not shipped. */
const PUBLIC_DECLARATIONS =
  /^(?:package|gateway|plugin-api\/(?:hono\/plugin|\w+)|http\/gateway-error|telemetry\/shipping\/sink)\.d\.ts$/;
const ALL_DECLARATIONS = "dist/declarations";

// Split, so that what the source loads on first use stays out of a Worker's start.
const bundling = {
  bundle: true,
  splitting: true,
  format: "esm",
  packages: "external",
  external: ["cloudflare:*", "node:*"],
  loader: { ".txt": "text" },
  logLevel: "warning",
};

rmSync("dist", { recursive: true, force: true });
await buildConsole();
await build({ ...bundling, entryPoints: { index: "src/package.ts" }, outdir: "dist/worker", target: "es2024" });
await build({
  ...bundling,
  splitting: false,
  entryPoints: ["src/cli/main.ts"],
  outfile: "dist/cli.js",
  platform: "node",
  target: "node20",
});

const tsc = join(dirname(createRequire(import.meta.url).resolve("typescript/package.json")), "bin", "tsc");
execFileSync(process.execPath, [tsc, "-p", "tsconfig.build.json", "--outDir", ALL_DECLARATIONS], { stdio: "inherit" });
for (const file of readdirSync(join(ALL_DECLARATIONS, "src"), { recursive: true })) {
  if (PUBLIC_DECLARATIONS.test(file.replaceAll("\\", "/")))
    cpSync(join(ALL_DECLARATIONS, "src", file), join("dist/types", file));
}
rmSync(ALL_DECLARATIONS, { recursive: true });
