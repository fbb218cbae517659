import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { compileFunction } from "node:vm";
import { build, type Plugin } from "esbuild";
import { PROJECT_ROOT } from "../support/bundle.ts";
import type { Clock } from "./clock.ts";
import type { Random } from "./random.ts";

/** Text to take out of a source file, to show that the simulation notices. */
export interface Mutation {
  file: string;
  remove: string;
  /** What must stand in its place for the file to compile. */
  leave?: string;
}

const ENTRY = `
  export { ConfigStore } from "./durable-objects/config-store.ts";
  export { UpstreamHealth } from "./durable-objects/upstream-health.ts";
  export { Relay } from "./durable-objects/relay.ts";
  export { Pulse } from "./src/pulse/pulse.ts";
  export { ConfigCache } from "./src/config/config-cache.ts";
  export { callStore } from "./src/config/store/client.ts";
  export { createGateway } from "./src/gateway.ts";
  export { Pools } from "./src/upstream/pools.ts";
`;

class DurableObject {
  constructor(ctx: unknown, env: unknown) {
    Object.assign(this, { ctx, env });
  }
}

async function mutate(mutations: readonly Mutation[]): Promise<Plugin> {
  const sources = new Map<string, string>();
  for (const { file, remove, leave = "" } of mutations) {
    const path = join(PROJECT_ROOT, file);
    const parts = (sources.get(path) ?? (await readFile(path, "utf8"))).split(remove);
    if (parts.length !== 2) throw new Error(`${file} should hold this text exactly once: ${remove}`);
    sources.set(path, parts.join(leave));
  }
  return {
    name: "mutate",
    setup: (bundler) =>
      bundler.onLoad({ filter: /\.ts$/ }, ({ path }) =>
        sources.has(path) ? { contents: sources.get(path), loader: "ts" } : undefined,
      ),
  };
}

export type Product = Awaited<ReturnType<typeof buildProduct>>;

/** Bundles the real source. The result loads it with its time, chance, network and log in the caller's hands. */
export async function buildProduct(mutations: readonly Mutation[] = []) {
  const { outputFiles } = await build({
    stdin: { contents: ENTRY, resolveDir: PROJECT_ROOT },
    bundle: true,
    write: false,
    format: "cjs",
    external: ["cloudflare:*", "node:*", "*.txt"],
    plugins: [await mutate(mutations)],
    logLevel: "silent",
  });
  const requireInNode = createRequire(import.meta.url);

  return (clock: Clock, random: Random, fetch: unknown, log: (line: string) => void) => {
    const module = { exports: {} };
    const globals = {
      module,
      require: (name: string) => (name === "cloudflare:workers" ? { DurableObject } : requireInNode(name)),
      Date: class extends Date {
        static now = () => clock.now;
      },
      Math: Object.create(Math, { random: { value: random.next } }),
      setTimeout: clock.setTimeout,
      clearTimeout: clock.clearTimeout,
      console: { error: log, log() {} },
      fetch,
    };
    compileFunction(outputFiles[0].text, Object.keys(globals))(...Object.values(globals));
    return module.exports;
  };
}
