import type { ChildProcess } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { convertV4MiniflareOptions, Miniflare, type V4WorkerOptions } from "miniflare";
import { parse as parseToml } from "smol-toml";
import { bundleWorker, PROJECT_ROOT } from "./bundle.ts";
import { type GatewayClient, gatewayClient } from "./client.ts";
import { ADMIN_KEY, DATA_KEY, VIEWER_KEY } from "./keys.ts";
import { watchSpawns } from "./spawn-watch.ts";

export { ADMIN_KEY, DATA_KEY, VIEWER_KEY };

type Vars = Record<string, string | undefined>;

export interface GatewayOptions {
  /** How many separate isolates serve traffic, each on its own port. */
  isolates?: number;
  /** Added to the three default keys; `undefined` removes one. */
  vars?: Vars;
  /** A Worker entry to run in place of src/index.ts. It must export the Durable Object classes too. */
  entry?: string;
  serviceBindings?: V4WorkerOptions["serviceBindings"];
  /** Further miniflare options for each Worker that runs the gateway, such as `outboundService`. */
  workerOptions?: Partial<V4WorkerOptions>;
  /** Further Workers, for `serviceBindings` to name. */
  workers?: V4WorkerOptions[];
  /** Where storage lives; it is kept after `stop`. By default a temporary directory, which is not. */
  persistTo?: string;
  /** Opens V8's inspector on a loopback port, for `mf.getInspectorURL()`. */
  inspect?: boolean;
  /** For an entry that is not the gateway, and has no objects. */
  withoutObjects?: boolean;
  /** False leaves out the RELAY binding, as does an entry that does not export the class. */
  relays?: boolean;
  /** Drops console lines as they come, for runs under load. */
  discardLogs?: boolean;
}

export type Gateway = Awaited<ReturnType<typeof startGateway>>;

/** Hosts the objects and takes no traffic, so that they share no module state with an isolate that does. */
export const OBJECT_HOST = "objects";

const LOOPBACK = "127.0.0.1";
const OBJECT_CLASSES = { CONFIG_STORE: "ConfigStore", UPSTREAM_HEALTH: "UpstreamHealth", RATE_LIMITER: "RateLimiter" };
/** The bundle's own exports have a line each or no spaces, unlike those that a message in it quotes. */
const EXPORTS_RELAY = /(?:^export \{\n|export\{)[^}]*\bRelay\b/m;

/** The real Worker on workerd. The result is itself a client of the first isolate. */
export async function startGateway(options: GatewayOptions = {}) {
  const script = await bundleWorker(options.entry ?? "src/index.ts");
  const storage = options.persistTo ?? (await mkdtemp(join(tmpdir(), "pulsegate-test-")));
  const names = Array.from({ length: options.isolates ?? 1 }, (_, index) => `isolate-${index}`);
  const logs: string[] = [];
  const children: ChildProcess[] = [];
  let vars: Vars = { ADMIN_KEY, VIEWER_KEY, DATA_KEY, ...options.vars };
  let urls: URL[] = [];
  let mf: Miniflare;

  async function launch() {
    const worker = { ...(await gatewayWorker(script, vars, options.relays)), serviceBindings: options.serviceBindings };
    const shared = { ...worker, ...(options.withoutObjects && { durableObjects: {} }), ...options.workerOptions };
    const isolates = names.map((name, index) => ({
      ...shared,
      name,
      unsafeDirectSockets: [{ host: LOOPBACK, port: Number(urls[index]?.port ?? 0) }],
    }));
    const settings = convertV4MiniflareOptions({
      host: LOOPBACK,
      port: 0,
      cf: false,
      resourcePersistencePath: storage,
      unsafeInspectDurableObjects: true,
      handleStructuredLogs: ({ message }) => void (options.discardLogs || logs.push(message)),
      ...(options.inspect && { inspectorPort: 0 }),
      workers: [...isolates, { ...shared, name: OBJECT_HOST }, ...(options.workers ?? [])],
    });
    mf = watchSpawns(children, () => new Miniflare(settings));
    try {
      urls = await Promise.all(names.map((name) => mf.unsafeGetDirectURL(name)));
    } catch (cause) {
      await stop().catch(() => {});
      throw new Error(`The Worker did not start:\n${logs.join("\n")}`, { cause });
    }
  }

  async function stop() {
    try {
      await mf.dispose();
    } finally {
      if (!options.persistTo) await rm(storage, { recursive: true, force: true });
    }
  }

  await launch();
  const isolates = urls.map((url) => gatewayClient(url.origin, () => vars.ADMIN_KEY ?? ADMIN_KEY));
  return {
    ...(isolates[0] as GatewayClient),
    isolates,
    /** What every isolate and object has written to the console. It arrives a moment late: poll. */
    logs,
    get mf() {
      return mf;
    },
    /** The workerd process now running. */
    get pid() {
      return children.findLast((child) => child.spawnfile.includes("workerd"))?.pid;
    },
    kv: () => mf.getKVNamespace("CONFIG", OBJECT_HOST),
    async objectSql(className: string, name: string, sql: string, ...parameters: (string | number | null)[]) {
      const objectStorage = await mf.unsafeGetDurableObjectStorage(OBJECT_HOST, className, { name });
      return objectStorage.exec(sql, ...parameters);
    },
    evict: (className: string, name: string) => mf.unsafeEvictDurableObject(OBJECT_HOST, className, { name }),
    /** A new runtime on the same storage and ports. `vars` are merged into the present ones. */
    async restart(changes: { vars?: Vars } = {}) {
      vars = { ...vars, ...changes.vars };
      await mf.dispose();
      await launch();
    },
    stop,
  };
}

export async function gatewayWorker(script: string, vars: Vars, hasRelays = true) {
  const config = parseToml(await readFile(join(PROJECT_ROOT, "wrangler.toml"), "utf8"));
  const classes = { ...OBJECT_CLASSES, ...(hasRelays && EXPORTS_RELAY.test(script) && { RELAY: "Relay" }) };
  const objects = Object.entries(classes).map(([binding, className]) => [
    binding,
    { className, scriptName: OBJECT_HOST, useSQLite: true },
  ]);
  return {
    modules: true,
    // Sent upstream as CF-Worker; left alone, it would differ between isolates.
    zone: "pulsegate.example.com",
    script,
    compatibilityDate: config.compatibility_date as string,
    compatibilityFlags: config.compatibility_flags as string[],
    bindings: Object.fromEntries(Object.entries(vars).filter(([, value]) => value !== undefined)),
    kvNamespaces: ["CONFIG"],
    durableObjects: Object.fromEntries(objects),
  };
}
