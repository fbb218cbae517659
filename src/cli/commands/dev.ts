import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Run } from "../invocation.ts";
import { gatewayPort, startDevServer } from "../project/dev-server.ts";
import { ensureLocalKeys } from "../project/keys.ts";
import { findWrangler } from "../project/wrangler.ts";

export const run: Run = async ({ args, host: { cwd }, terminal }) => {
  // First, so that no keys are left in a directory that is no project.
  findWrangler(cwd);
  const port = await gatewayPort();
  ensureLocalKeys(cwd);
  const gateway = startDevServer(cwd, port, args);
  if (await gateway.ready) {
    terminal.print(`\nPulsegate is at ${gateway.url}. Its keys are in .dev.vars. Ctrl-C stops it.`);
    if (existsSync(join(cwd, "pulsegate.yaml")))
      terminal.print(`To load the configuration: npm run cli -- sync pulsegate.yaml --server ${gateway.url}`);
  }
  return gateway.exited;
};
