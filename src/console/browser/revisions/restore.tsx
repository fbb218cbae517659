import { Action, type Ask } from "../action.tsx";
import { count, shortKey } from "../format.ts";
import type { Live } from "../live.ts";
import { linkTo } from "../place.ts";

const KEYS_NAMED = 8;

export function RestoreButton({ live: { api, refresh }, revision }: { live: Live; revision: number }) {
  async function run(ask: Ask) {
    const later = (await api.revisions()).filter((entry) => entry.revision > revision);
    const keys = [...new Set(later.flatMap(({ changes }) => changes.map(({ key }) => shortKey(key))))];
    const isPartial = keys.length > KEYS_NAMED || later.some(({ total, changes }) => total > changes.length);
    const body = (
      <>
        The whole configuration returns to how it stood then, as a new revision. That undoes{" "}
        {count(later.length, "later revision")}, touching <code>{keys.slice(0, KEYS_NAMED).join(", ")}</code>
        {isPartial && " and more"}.
      </>
    );
    if (!(await ask({ title: `Restore revision ${revision}?`, body, verb: "Restore" }))) return;
    // Nothing is undone that the question left out.
    const restored = await api.restore(revision, later[0]?.revision ?? revision).finally(refresh);
    location.hash = linkTo("revisions", restored.revision);
  }
  return <Action label="Restore" subject={`revision ${revision}`} run={run} />;
}
