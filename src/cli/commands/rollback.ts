import { mapPooled } from "../../support/waiting.ts";
import { MASK } from "../../validation/credentials.ts";
import { actionBetween, type Change, comparable, renderChanges } from "../changes.ts";
import { CommandError } from "../command-error.ts";
import { toYaml } from "../file/write.ts";
import { Client } from "../gateway/client.ts";
import type { Revision, RevisionChange } from "../gateway/replies.ts";
import type { Run } from "../invocation.ts";
import { alignColumns, toSeconds } from "../table.ts";
import { type Terminal, UNCHANGED } from "../terminal.ts";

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

/** What undoing these revisions, listed newest first, would change. The history shows credentials masked. */
async function changesOfUndoing(client: Client, undone: readonly Revision[]): Promise<Change[]> {
  const spans = new Map<string, RevisionChange>();
  for (const change of (await mapPooled(undone, ({ revision }) => client.changesOf(revision))).flat())
    spans.set(change.key, { ...(spans.get(change.key) ?? change), before: change.before });
  const show = (value: RevisionChange["after"]) => (value ? toYaml(comparable(value)) : "");
  return [...spans.values()].flatMap(({ key, before: then, after: now }) => {
    const [before, after] = [show(now), show(then)];
    if (before === after && !before.includes(MASK)) return [];
    const name = key.replace("/apisix/", "") + (before === after ? " (if its credentials differ)" : "");
    return [{ action: actionBetween(now, then), name, before, after }];
  });
}

async function isAgreed(client: Client, target: number, revisions: Revision[], terminal: Terminal): Promise<boolean> {
  const undone = revisions.filter(({ revision }) => revision > target);
  if (undone.length === 0) return true;
  if (undone.length === revisions.length && undone.at(-1)?.revision !== target + 1)
    throw new CommandError(
      `${UNCHANGED} The oldest revision that can be restored is ${Number(undone.at(-1)?.revision) - 1}.`,
    );
  terminal.printAll(renderChanges(await changesOfUndoing(client, undone)));
  const warning = target === 0 ? " That is the empty configuration from before the first write." : "";
  return (await terminal.confirm(`Return ${client.origin} to revision ${target}?${warning}`)) === true;
}

export const run: Run = async (invocation) => {
  const {
    operands: [operand = ""],
    flags,
    terminal,
  } = invocation;
  if (!/^\d{0,15}$/.test(operand)) throw new CommandError("N must be a revision's number. Leave it out to list them.");
  const client = new Client(invocation);
  const revisions = await client.revisions();
  if (operand === "") {
    const rows = revisions
      .slice(0, LISTED_REVISIONS)
      .map((entry) => [String(entry.revision), toSeconds(entry.time), summarize(entry)]);
    terminal.printAll(alignColumns([["REVISION", "TIME", "CHANGES"], ...rows]));
    throw new CommandError(`${UNCHANGED} Name the revision to return to: pulsegate rollback N`);
  }

  if (terminal.isAttended && !flags.yes && !(await isAgreed(client, Number(operand), revisions, terminal))) {
    terminal.warn(UNCHANGED);
    return 1;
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
