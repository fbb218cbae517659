import type { Env } from "../../env.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { describeError } from "../../support/log.ts";
import { callObject } from "../../support/object-calls.ts";
import type { StoreApi } from "./contract.ts";

const DEADLINE = 15_000;

/** Calls the one ConfigStore. Every call is safe to repeat, a commit too, since it carries an id. */
export async function callStore<Result>(
  env: Env,
  call: (store: StoreApi) => Promise<Result>,
  advice = "",
): Promise<Result> {
  try {
    // The runtime's RPC types cannot describe free-form JSON.
    return await callObject(() => call(env.CONFIG_STORE.getByName("config") as unknown as StoreApi), DEADLINE);
  } catch (error) {
    const cause = describeError(error);
    throw new GatewayError(503, `the configuration store is unavailable: ${cause}${advice}`, cause);
  }
}
