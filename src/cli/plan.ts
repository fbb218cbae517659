import { type Change, type Current, changesBetween, renderChanges } from "./changes.ts";
import { Client, Refusal } from "./client.ts";
import { CommandError } from "./command-error.ts";
import { type ConfigFile, type Finding, readConfigFile, spellFinding } from "./file/config-file.ts";
import { emptinessOf, locateObjections } from "./findings.ts";
import type { Invocation } from "./invocation.ts";
import { loadPlugins } from "./project/plugins.ts";

const READ_ATTEMPTS = 5;

export interface Plan {
  client: Client;
  file: ConfigFile;
  /** The revision that `changes` start from. */
  revision: number;
  changes: Change[];
}

async function readCurrent(client: Client): Promise<Current & { revision: number }> {
  for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
    const [clear, stored] = await Promise.all([
      client.configuration({ encrypted: false }),
      client.configuration({ encrypted: true }),
    ]);
    if (clear.revision === stored.revision)
      return { revision: clear.revision, decrypted: clear.document, encrypted: stored.document };
  }
  throw new CommandError("The configuration keeps changing while it is being read. Try again.");
}

/** Compares the file with the gateway and prints the diff. The gateway judges the file: only it knows its plugins for sure. */
export async function showPlan(invocation: Invocation): Promise<Plan> {
  const { operand: name, host, terminal } = invocation;
  const rejection = (findings: Finding[]) =>
    new CommandError(findings.map((finding) => spellFinding(name, finding)).join("\n"));

  const client = new Client(invocation);
  const file = readConfigFile(name, host);
  if (Array.isArray(file)) throw rejection(file);
  const plugins = await loadPlugins(invocation);
  await client.validate(file.document).catch((error: unknown) => {
    const objections = error instanceof Refusal ? error.objections : [];
    throw objections.length > 0 ? rejection(locateObjections(file, objections, plugins)) : error;
  });
  const emptiness = emptinessOf(file);
  if (emptiness.length > 0) throw rejection(emptiness);

  const current = await readCurrent(client);
  const changes = changesBetween(current, file.document, plugins);
  terminal.printAll(renderChanges(changes));
  return { client, file, revision: current.revision, changes };
}
