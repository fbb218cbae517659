import { type Env, hasRelays } from "../../env.ts";
import { GatewayError } from "../../http/gateway-error.ts";
import { describeError } from "../../support/log.ts";
import { callObject } from "../../support/object-calls.ts";
import type { TotalsApi } from "./contract.ts";

const DEADLINE = 8000;

export const NEEDS_RELAY = `Traffic is counted only with the RELAY binding.

Export the class in src/index.ts:

export { ConfigStore, RateLimiter, Relay, UpstreamHealth } from "pulsegate";

Add this to wrangler.toml, after the migration that is there, and deploy:

[[durable_objects.bindings]]
name = "RELAY"
class_name = "Relay"

[[migrations]]
tag = "v2"
new_sqlite_classes = ["Relay"]`;

/** A new stub each time, because one that threw may stay broken. */
export const totalsObject = (env: Env): TotalsApi =>
  (env.RELAY as DurableObjectNamespace).getByName("totals") as unknown as TotalsApi;

export async function readTotals<Result>(env: Env, read: (totals: TotalsApi) => Promise<Result>): Promise<Result> {
  if (!hasRelays(env)) throw new GatewayError(501, NEEDS_RELAY);
  try {
    return await callObject(() => read(totalsObject(env)), DEADLINE);
  } catch (error) {
    throw new GatewayError(503, "the traffic totals are unavailable", describeError(error));
  }
}
