import type { Env } from "../env.ts";
import type { HealthApi } from "./contract.ts";

/** A new stub each time, because one that threw may stay broken. */
export function healthObject(env: Env, name: string): HealthApi {
  // The runtime's RPC types cannot describe free-form JSON.
  return env.UPSTREAM_HEALTH.getByName(name) as unknown as HealthApi;
}
