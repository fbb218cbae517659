import type { PluginRegistry } from "../pipeline/registry.ts";
import type { JsonObject } from "../support/json.ts";
import { type Change, type Current, changesBetween, countOf } from "./changes.ts";
import { CommandError } from "./command-error.ts";
import { type ConfigFile, readConfigFile, rejectionOf, spellFinding } from "./file/config-file.ts";
import { CUT_OFF, checkOnGateway, locateWarnings } from "./findings.ts";
import { Client, Refusal } from "./gateway/client.ts";
import type { Invocation } from "./invocation.ts";
import { loadPlugins } from "./project/plugins.ts";
import { configFileName } from "./project/root.ts";
import { plural, type Terminal, UNCHANGED } from "./terminal.ts";

const READ_ATTEMPTS = 5;

export interface Plan {
  client: Client;
  file: ConfigFile;
  plugins: PluginRegistry;
  current: Current & { revision: number };
  /** What would be written. */
  document: JsonObject;
  changes: Change[];
}

export async function readCurrent(client: Client): Promise<Current & { revision: number }> {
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

/** Compares the file with the gateway. The gateway judges the file: only it knows its plugins for sure. */
export async function makePlan(
  invocation: Invocation,
  name = configFileName(invocation),
  client = new Client(invocation),
): Promise<Plan> {
  const plugins = await loadPlugins(invocation);
  const file = readConfigFile(name, invocation.host, plugins);
  if (Array.isArray(file)) throw rejectionOf(name, file);
  const { document } = file;
  const errors = (await checkOnGateway(file, plugins, client)).filter(({ severity }) => severity === "error");
  if (errors.length > 0) throw rejectionOf(name, errors);

  const current = await readCurrent(client);
  return { client, file, plugins, current, document, changes: changesBetween(current, document, plugins) };
}

export function refuseIfCutOff({ file }: Plan): void {
  if (file.isCutOff) throw new CommandError(`${file.name}: ${CUT_OFF}. ${UNCHANGED}`);
}

/** Asks about what would be deleted or overwritten. With nobody to ask, it overwrites and does not delete. */
export async function isAgreed({ client, changes }: Plan, { flags, terminal }: Invocation): Promise<boolean> {
  const [deletions, updates] = [countOf(changes, "delete"), countOf(changes, "update")];
  if (flags.yes || (deletions === 0 && (updates === 0 || !terminal.isAttended))) return true;
  const doomed = `${plural(deletions, "resource")} from ${client.origin}`;
  const question =
    deletions === 0
      ? `Overwrite ${plural(updates, "resource")} on ${client.origin}?`
      : `Delete ${doomed}${updates > 0 ? `, and overwrite ${updates}` : ""}?`;
  const agreed = await terminal.confirm(question);
  if (agreed === undefined) terminal.warn(`This would delete ${doomed}. Run it in a terminal, or pass --yes.`);
  if (!agreed) terminal.warn(UNCHANGED);
  return agreed === true;
}

/** Writes the plan as one revision, unless the gateway has changed since it was made. */
export async function carryOut(
  { client, file, document, current: { revision } }: Plan,
  terminal: Terminal,
): Promise<void> {
  const written = await client.replace(document, revision).catch((error: unknown) => {
    if (!(error instanceof Refusal && error.status === 412)) throw error;
    throw new CommandError(
      `The gateway's configuration changed after this diff was made. ${UNCHANGED} Run sync again.`,
    );
  });
  for (const warning of locateWarnings(file, written.warnings)) terminal.warn(spellFinding(file.name, warning));
  const undo = written.revision === revision ? "" : ` To undo: pulsegate rollback ${revision}`;
  terminal.print(`The gateway is at revision ${written.revision}.${undo}`);
}
