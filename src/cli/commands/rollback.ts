import { Client, type Revision } from "../client.ts";
import { CommandError } from "../command-error.ts";
import type { Run } from "../invocation.ts";
import { alignColumns, toSeconds } from "../table.ts";

const LISTED_REVISIONS = 20;
const LISTED_CHANGES = 3;

function describe({ changes, total }: Revision, most: number): string[] {
  const shown = changes.slice(0, most).map(({ action, key }) => `${action} ${key.replace("/apisix/", "")}`);
  return total > shown.length ? [...shown, `and ${total - shown.length} more`] : shown;
}

function summarize(entry: Revision): string {
  const said = [entry.author, entry.message].filter(Boolean).join(": ");
  const changes = describe(entry, LISTED_CHANGES).join(", ");
  const what = entry.cause === "reencrypt" || entry.cause === "recovery" ? entry.cause : changes;
  return said ? `${what} (${said})` : what;
}

export const run: Run = async (invocation) => {
  const { operand, terminal } = invocation;
  if (!/^\d{0,15}$/.test(operand)) throw new CommandError("N must be a revision's number. Leave it out to list them.");
  const client = new Client(invocation);
  const revisions = await client.revisions();
  if (operand === "") {
    const rows = revisions
      .slice(0, LISTED_REVISIONS)
      .map((entry) => [String(entry.revision), toSeconds(entry.time), summarize(entry)]);
    terminal.printAll(alignColumns([["REVISION", "TIME", "CHANGES"], ...rows]));
    throw new CommandError("Nothing was changed. Name the revision to return to: pulsegate rollback N");
  }

  const former = revisions[0]?.revision ?? 0;
  const { revision } = await client.restore(Number(operand), former);
  if (revision === former) {
    terminal.print(`The gateway already has the configuration of revision ${operand}.`);
    return 0;
  }
  // The rollback is done, so a failure to describe it is not the command's.
  const made = (await client.revisions().catch(() => [])).find((entry) => entry.revision === revision);
  terminal.printAll(made ? describe(made, made.total) : []);
  terminal.print(`Revision ${operand} is restored as revision ${revision}. To undo: pulsegate rollback ${former}`);
  return 0;
};
