import { existsSync } from "node:fs";
import { join } from "node:path";
import { FileFollower } from "../follower.ts";
import type { Invocation, Run } from "../invocation.ts";
import { parseDeployArgs } from "../project/deploy-args.ts";
import { type DevServer, gatewayPort, startDevServer } from "../project/dev-server.ts";
import { DEV_VARS, ensureUtf8, readDevVars } from "../project/dev-vars.ts";
import { ensureLocalKeys } from "../project/keys.ts";
import { readLocalNotes, writeLocalNotes } from "../project/local-notes.ts";
import { loadPlugins } from "../project/plugins.ts";
import { CONFIG_FILE } from "../project/root.ts";
import { findWrangler } from "../project/wrangler.ts";
import { warnOfLegacyEncoding } from "../project/wrangler-config.ts";
import { refreshSchemaFile } from "../schema/schema-file.ts";

const NO_SYNC = "--no-sync";

/** Takes `--port` out of wrangler's arguments, since the command must know the port and passes it on itself. */
function takePort(args: readonly string[]): { port: string | undefined; rest: string[] } {
  const rest = args.flatMap((arg) => (arg.startsWith("--port=") ? ["--port", arg.slice("--port=".length)] : arg));
  const at = rest.indexOf("--port");
  return { port: at === -1 ? undefined : (rest.splice(at, 2)[1] ?? ""), rest };
}

/** The file of variables that wrangler will read: an environment's own takes the place of .dev.vars. */
function variablesFileOf({ args, host: { cwd, env } }: Invocation): string {
  const environment = parseDeployArgs(args).flags.get("env")?.[0] ?? env.CLOUDFLARE_ENV;
  const own = join(cwd, `${DEV_VARS}.${environment}`);
  return environment !== undefined && existsSync(own) ? own : join(cwd, DEV_VARS);
}

function followerFor(invocation: Invocation, gateway: DevServer, adminKey: string): FileFollower {
  const { host } = invocation;
  const stopped = new AbortController();
  void gateway.exited.then(() => stopped.abort());
  const flags = { server: gateway.url, message: `Load ${CONFIG_FILE}` };
  return new FileFollower(
    { ...invocation, operands: [CONFIG_FILE], flags, host: { ...host, env: { ...host.env, ADMIN_KEY: adminKey } } },
    {
      loaded: {
        before: readLocalNotes(host.cwd).loaded ?? [],
        remember: (loaded) => writeLocalNotes(host.cwd, { loaded }),
      },
      signal: stopped.signal,
    },
  );
}

export const run: Run = async (invocation) => {
  const {
    args,
    host: { cwd },
    terminal,
  } = invocation;
  const warn = (text: string) => terminal.warn(text);
  // First, so that no keys are left in a directory that is no project.
  findWrangler(cwd);
  warnOfLegacyEncoding(invocation);
  const { port: wantedPort, rest } = takePort(args);
  const port = await gatewayPort(wantedPort);
  ensureLocalKeys(cwd, warn);
  const variablesFile = variablesFileOf(invocation);
  ensureUtf8(variablesFile, warn);
  const adminKey = readDevVars(variablesFile).variables.ADMIN_KEY;
  const loads = !args.includes(NO_SYNC) && existsSync(join(cwd, CONFIG_FILE));
  if (loads && !adminKey) warn(`${CONFIG_FILE} is not loaded, because ${variablesFile} gives no ADMIN_KEY.`);

  const gateway = startDevServer(
    cwd,
    port,
    rest.filter((arg) => arg !== NO_SYNC),
  );
  try {
    if (await gateway.ready) {
      const follower = loads && adminKey ? followerFor(invocation, gateway, adminKey) : undefined;
      await follower?.apply();
      // Plugins that cannot be loaded are reported by the follower, and by wrangler.
      await loadPlugins(invocation).then(
        (plugins) => refreshSchemaFile(cwd, plugins),
        () => {},
      );
      terminal.print(`\nPulsegate is at ${gateway.url}. Its keys are in ${DEV_VARS}. Ctrl-C stops it.`);
      if (follower) terminal.print(`Each save of ${CONFIG_FILE} is applied.`);
      await follower?.follow();
    }
    return await gateway.exited;
  } finally {
    gateway.stop();
  }
};
