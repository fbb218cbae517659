import type { Region } from "../config/schemas/active-checks.ts";
import type { Env } from "../env.ts";
import type { RelayApi } from "./contract.ts";

/** The Rockies' eastern edge, which divides North America's data centres about evenly. */
const WESTERN_LONGITUDE = -100;

/** One of four, so that the relays are near their isolates and still few. */
export function regionOf(cf: Record<string, unknown> | undefined): Region {
  const continent = cf?.continent;
  if (continent === "EU" || continent === "AF") return "weur";
  if (continent === "AS" || continent === "OC") return "apac";
  return continent === "NA" && Number(cf?.longitude) < WESTERN_LONGITUDE ? "wnam" : "enam";
}

/** A new stub each time, because one that threw may stay broken. */
export function relayObject(env: Env, region: Region, index: number): RelayApi {
  const namespace = env.RELAY as DurableObjectNamespace;
  return namespace.getByName(`${region}/${index}`, { locationHint: region }) as unknown as RelayApi;
}
