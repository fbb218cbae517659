import { startBackends } from "../examples/backends.ts";
import { catalog } from "../examples/catalog.ts";
import { exitCodeAfter } from "../src/cli/command-error.ts";
import { gatewayPort, startDevServer } from "../src/cli/project/dev-server.ts";
import { ensureLocalKeys } from "../src/cli/project/keys.ts";
import { adminClient } from "./demo/admin-client.ts";
import { loadExamples } from "./demo/load-examples.ts";
import { CHATTER, sendVisitors } from "./demo/visitors.ts";
import { welcome } from "./demo/welcome.ts";

process.exitCode = await exitCodeAfter(async () => {
  const projectDir = process.cwd();
  const port = await gatewayPort();
  const { ADMIN_KEY: adminKey } = ensureLocalKeys(projectDir);
  const backends = await startBackends({ avoidPort: port });
  try {
    const variables = Object.entries(backends.workerVariables).map(([name, value]) => `--var=${name}:${value}`);
    const gateway = startDevServer(projectDir, port, [...variables, ...process.argv.slice(2)], CHATTER);
    const visits = new AbortController();
    try {
      if (await gateway.ready) {
        const examples = catalog({ gatewayUrl: gateway.url, adminKey, backends });
        const outcomes = await loadExamples(projectDir, adminClient(gateway.url, adminKey), examples);
        sendVisitors(gateway.url, outcomes, visits.signal);
        console.log(welcome(gateway.url, backends, outcomes));
      }
      return await gateway.exited;
    } finally {
      visits.abort();
      gateway.stop();
      await gateway.exited;
    }
  } finally {
    await backends.stop();
  }
}, console.error);
