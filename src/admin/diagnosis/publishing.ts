import { deploymentOf, isOfAnother, MAIN_KEY, ownKeyOf, readEntry } from "../../config/kv-entries.ts";
import { LIMITS } from "../../config/limits.ts";
import { callStore } from "../../config/store/client.ts";
import type { Version } from "../../config/version.ts";
import type { Env } from "../../env.ts";
import { describeError } from "../../support/log.ts";
import { sleep, withDeadline } from "../../support/waiting.ts";
import { type Finding, note, ok, problem } from "./finding.ts";

/** KV takes one write a second, so the store may be about to publish. */
const PUBLISHING_CHECKS = 5;
const PUBLISHING_PAUSE = 1000;
/** KV may serve an old value for a minute, and the gateway's own reads are cached for half of one. */
const USUAL_LAG = 90_000;
const READ_DEADLINE = 10_000;
const SEE_LOG = "Look for config_publish_failed in the Worker's log. On the free plan, KV takes 1,000 writes a day.";

async function isPublished(env: Env, revision: number): Promise<boolean> {
  for (let check = 1; (await callStore(env, (store) => store.pending(revision))).kv; check++) {
    if (check === PUBLISHING_CHECKS) return false;
    await sleep(PUBLISHING_PAUSE);
  }
  return true;
}

/** The revision of this store's snapshot that KV serves here, or 0 when it has none. */
async function revisionInKv(env: Env, { identity }: Version): Promise<number> {
  const deployment = deploymentOf(env);
  const entries = await Promise.all(
    [MAIN_KEY, ownKeyOf(deployment)].map((key) => readEntry(env.CONFIG, key, () => false)),
  );
  const own = entries.flatMap((entry) =>
    entry && !isOfAnother(entry.header, deployment) && (entry.header.identity ?? identity) === identity
      ? [entry.header.revision]
      : [],
  );
  return Math.max(0, ...own);
}

/** How far KV is behind the store. */
export async function publishingFinding(env: Env, stored: Version): Promise<Finding> {
  const { revision } = stored;
  if (revision === 0) return note("The gateway has no configuration yet.", 'Load one with "pulsegate sync".');
  const wasPublished = await isPublished(env, revision);
  const inKv = await withDeadline(revisionInKv(env, stored), READ_DEADLINE).catch(describeError);
  if (typeof inKv === "string")
    return problem(`KV cannot be read: ${inKv}`, "Check that the namespace bound as CONFIG exists.");
  if (inKv >= revision) return ok(`KV is level with the store, at revision ${revision}.`);

  const { list } = await callStore(env, (store) => store.revisions(Math.min(revision - inKv, LIMITS.revisionsKept)));
  const age = Date.now() - (list.at(-1)?.time ?? 0);
  const count = revision - inKv;
  const lag = `KV is ${count} revision${count === 1 ? "" : "s"} and ${Math.round(age / 1000)} s behind the store, which is at revision ${revision}`;
  if (!wasPublished) return problem(`${lag}. The store has not been able to write to it.`, SEE_LOG);
  if (age < USUAL_LAG) return note(`${lag}.`, "KV can take a minute to show a write. Run doctor again then.");
  return problem(
    `${lag}.`,
    `Check that nothing else writes to the namespace, and make any change to publish again. ${SEE_LOG}`,
  );
}
