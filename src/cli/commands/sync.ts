import { Refusal } from "../client.ts";
import { CommandError } from "../command-error.ts";
import { spellFinding } from "../file/config-file.ts";
import { CUT_OFF, locateWarnings } from "../findings.ts";
import type { Run } from "../invocation.ts";
import { showPlan } from "../plan.ts";
import { plural } from "../terminal.ts";

const UNCHANGED = "Nothing was changed.";

export const run: Run = async (invocation) => {
  const { flags, terminal } = invocation;
  const { client, file, revision, changes } = await showPlan(invocation);
  if (changes.length === 0) return 0;
  if (file.isCutOff) throw new CommandError(`${file.name}: ${CUT_OFF}. ${UNCHANGED}`);

  const deletions = changes.filter(({ action }) => action === "delete").length;
  if (deletions > 0 && !flags.yes) {
    const doomed = `${plural(deletions, "resource")} from ${client.origin}`;
    const agreed = await terminal.confirm(`Delete ${doomed}?`);
    if (agreed === undefined) terminal.warn(`This would delete ${doomed}. Run it in a terminal, or pass --yes.`);
    if (!agreed) {
      terminal.warn(UNCHANGED);
      return 1;
    }
  }

  const written = await client.replace(file.document, revision).catch((error: unknown) => {
    if (!(error instanceof Refusal && error.status === 412)) throw error;
    throw new CommandError(
      `The gateway's configuration changed after this diff was made. ${UNCHANGED} Run sync again.`,
    );
  });
  for (const warning of locateWarnings(file, written.warnings)) terminal.warn(spellFinding(file.name, warning));
  const undo = written.revision === revision ? "" : ` To undo: pulsegate rollback ${revision}`;
  terminal.print(`The gateway is at revision ${written.revision}.${undo}`);
  return 0;
};
