import { STORE_NAME } from "../../config/kv-entries.ts";
import { headerOf } from "../../config/snapshot.ts";
import { isMissingMethod } from "../../config/store/client.ts";
import type { StoreApi } from "../../config/store/contract.ts";
import type { Env } from "../../env.ts";
import type { StoreAnswer, StorePulse, StorePulseApi } from "../contract.ts";

/** One try, as the next pulse is the retry. During a deployment the store may still run 0.1.0. */
export async function askStore(env: Env, request: StorePulse): Promise<StoreAnswer> {
  // The runtime's RPC types cannot describe free-form JSON.
  const store = () => env.CONFIG_STORE.getByName(STORE_NAME) as unknown as StoreApi & StorePulseApi;
  try {
    return await store().pulse(request);
  } catch (error) {
    if (!isMissingMethod(error)) throw error;
  }
  const { revision } = await store().revisions(0);
  const changes = request.held.map((held) => (held?.revision === revision ? "same" : "behind"));
  const snapshot = changes.includes("behind") ? await store().snapshot() : undefined;
  const version = { revision: (snapshot && headerOf(snapshot)?.revision) || revision };
  return { version, changes, snapshot };
}
