import { badRequest } from "../admin/replies.ts";
import { callStore, isMissingMethod } from "../config/store/client.ts";
import type { Env } from "../env.ts";
import { callJournal } from "../health/client.ts";
import type { Bookmark } from "../health/journal.ts";
import type { News } from "./contract.ts";

function parseBookmark(text: string | undefined): Bookmark | undefined {
  if (!text) return undefined;
  const [, entry, time] = /^(\d{1,15})-(\d{1,15})$/.exec(text) ?? [];
  if (!entry) throw badRequest("since must be the bookmark of an earlier reply");
  return { entry: Number(entry), time: Number(time) };
}

/** One call to the store, however many upstreams there are. */
export async function newsSince(env: Env, since: string | undefined): Promise<News> {
  const earlier = parseBookmark(since);
  try {
    const { bookmark, ...news } = await callJournal(env, (journal) => journal.healthNews(earlier));
    return { ...news, bookmark: `${bookmark.entry}-${bookmark.time}` };
  } catch (error) {
    // During a deployment the store may still run a release that has no journal.
    if (!isMissingMethod(error)) throw error;
    const { revision } = await callStore(env, (store) => store.revisions(0));
    return { revision, bookmark: "", changed: [], transitions: [] };
  }
}
