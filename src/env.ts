import type { ConfigStore } from "../durable-objects/config-store.ts";
import type { RateLimiter } from "../durable-objects/rate-limiter.ts";
import type { UpstreamHealth } from "../durable-objects/upstream-health.ts";

/** The user's own secrets and bindings, which the configuration names. */
export type Bindings = Readonly<Record<string, unknown>>;

export interface Env extends Bindings {
  CONFIG: KVNamespace;
  CONFIG_STORE: DurableObjectNamespace<ConfigStore>;
  UPSTREAM_HEALTH: DurableObjectNamespace<UpstreamHealth>;
  RATE_LIMITER: DurableObjectNamespace<RateLimiter>;
}

/** Keeps work running after the response has gone. */
export interface Background {
  waitUntil(work: Promise<unknown>): void;
}
