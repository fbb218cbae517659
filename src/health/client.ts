import type { Region } from "../config/schemas/active-checks.ts";
import { callStore } from "../config/store/client.ts";
import type { Env } from "../env.ts";
import type { HealthApi } from "./contract.ts";
import type { JournalApi } from "./journal.ts";
import type { RegionApi } from "./probe-contract.ts";

/** A new stub each time, because one that threw may stay broken. */
export function healthObject(env: Env, name: string): HealthApi {
  // The runtime's RPC types cannot describe free-form JSON.
  return env.UPSTREAM_HEALTH.getByName(name) as unknown as HealthApi;
}

/** An object stays where its first call put it, so every call has the hint, and another region has another name. */
export function regionalObject(env: Env, name: string, region: Region): RegionApi {
  return env.UPSTREAM_HEALTH.getByName(`${name}@${region}`, { locationHint: region }) as unknown as RegionApi;
}

/** The journal lives in the ConfigStore, which knows nothing else of verdicts. */
export const callJournal = <Result>(env: Env, call: (journal: JournalApi) => Promise<Result>): Promise<Result> =>
  callStore(env, (store) => call(store as unknown as JournalApi));
