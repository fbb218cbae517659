import type { Env } from "../env.ts";
import { deploymentOf, isOfAnother, type KvEntry, MAIN_KEY, ownKeyOf, readEntry } from "./kv-entries.ts";
import type { SnapshotHeader } from "./snapshot.ts";
import { isLater, type Version } from "./version.ts";

/**
 * Finds this deployment's snapshot in KV, for an isolate: undefined when there is none later than the copy held.
 * It takes one read, or two if the main key is not its own.
 */
export async function readPublished(env: Env, held: Version | undefined): Promise<Uint8Array | undefined> {
  const deployment = deploymentOf(env);
  const isNews = (header: SnapshotHeader) =>
    !held || (isLater(header, held) && (header.identity !== undefined || held.identity === undefined));
  const read = async (key: string): Promise<KvEntry | undefined> => {
    const entry = await readEntry(env.CONFIG, key, (header) => !isOfAnother(header, deployment) && isNews(header));
    return entry && isOfAnother(entry.header, deployment) ? undefined : entry;
  };

  const main = await read(MAIN_KEY);
  if (main?.header.identity !== undefined) return main.bytes;
  const own = await read(ownKeyOf(deployment));
  return (own ?? main)?.bytes;
}
