import type { Env } from "../../env.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { describeError } from "../../support/log.ts";
import { callObject } from "../../support/object-calls.ts";
import type { Commit, Receipt, Refusal, StoreApi } from "./contract.ts";

type Call<Result> = (store: StoreApi) => Promise<Result>;

const DEADLINE = 15_000;
/** For a write that can touch every resource. */
const BULK_DEADLINE = 60_000;

async function reach<Result>(env: Env, call: Call<Result>, deadline: number, advice: string): Promise<Result> {
  try {
    // The runtime's RPC types cannot describe free-form JSON.
    return await callObject(() => call(env.CONFIG_STORE.getByName("config") as unknown as StoreApi), deadline);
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
