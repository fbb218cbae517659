import type { Env } from "../../env.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { describeError } from "../../support/log.ts";
import { callObject } from "../../support/object-calls.ts";
import { STORE_NAME } from "../kv-entries.ts";
import type { Delta } from "../snapshot.ts";
import type { Version } from "../version.ts";
import type { Changes, Commit, Receipt, Reencrypted, ReencryptionStep, Refusal, StoreApi } from "./contract.ts";

type Call<Result> = (store: StoreApi) => Promise<Result>;

const DEADLINE = 15_000;
/** For a write that can touch every resource. */
const BULK_DEADLINE = 60_000;

async function reach<Result>(env: Env, call: Call<Result>, deadline: number, advice: string): Promise<Result> {
  try {
    // The runtime's RPC types cannot describe free-form JSON.
    return await callObject(() => call(env.CONFIG_STORE.getByName(STORE_NAME) as unknown as StoreApi), deadline);
  } catch (error) {
    const cause = describeError(error);
    throw new GatewayError(503, `the configuration store is unavailable: ${cause}${advice}`, cause);
  }
}

/** Reads from the one ConfigStore. */
export const callStore = <Result>(env: Env, call: Call<Result>): Promise<Result> => reach(env, call, DEADLINE, "");

/** Safe to repeat, since the commit carries an id. */
export function commitToStore(env: Env, commit: Commit): Promise<Receipt | Refusal> {
  const deadline = commit.write.type === "replace" || commit.write.type === "restore" ? BULK_DEADLINE : DEADLINE;
  return reach(env, (store) => store.commit(commit), deadline, "; the write may have been stored");
}

export const reencryptInStore = (env: Env, step: ReencryptionStep): Promise<Reencrypted | Refusal> =>
  reach(env, (store) => store.reencrypt(step), BULK_DEADLINE, "; keep the old key, and run reencrypt again");

/** What a call throws when the object still runs a release that lacks the method. */
export const isMissingMethod = (error: unknown): boolean => /does not implement/.test(describeError(error));

/** During a deployment the store may still run 0.1.0, which can tell only its revision. */
function changesFromStore(env: Env, held: Version): Promise<Changes> {
  return callStore(env, async (store) => {
    try {
      return await store.changesSince(held);
    } catch (error) {
      if (!isMissingMethod(error)) throw error;
      return (await store.revisions(0)).revision === held.revision ? "same" : "behind";
    }
  });
}

/** What brings a copy, or an isolate without one, up to date. Undefined when it already is. */
export async function updateFromStore(env: Env, held: Version | undefined): Promise<Delta | string | undefined> {
  const changes = held ? await changesFromStore(env, held) : "behind";
  if (changes === "same") return undefined;
  return changes === "behind" ? callStore(env, (store) => store.snapshot()) : changes;
}
