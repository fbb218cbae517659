import { runCommand } from "./project/command-error.ts";
import { gatewayPort, startDevServer } from "./project/dev-server.ts";
import { ensureLocalKeys } from "./project/keys.ts";

await runCommand(async () => {
  const projectDir = process.cwd();
  const port = await gatewayPort();
  ensureLocalKeys(projectDir);
  const gateway = startDevServer(projectDir, port, process.argv.slice(2));
  if (await gateway.ready) console.log(`\nPulsegate is at ${gateway.url}. Its keys are in .dev.vars. Ctrl-C stops it.`);
  return gateway.exited;
});
