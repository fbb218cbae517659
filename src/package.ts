import { ConfigStore as ConfigStoreObject } from "../durable-objects/config-store.ts";
import { RateLimiter as RateLimiterObject } from "../durable-objects/rate-limiter.ts";
import { Relay as RelayObject } from "../durable-objects/relay.ts";
import { UpstreamHealth as UpstreamHealthObject } from "../durable-objects/upstream-health.ts";

// All that the package exports. Each name here must keep working in every later release.

export { createGateway } from "./gateway.ts";
export * from "./plugin-api/index.ts";

/** For the Worker to export and the runtime to construct. Its methods are the gateway's own, and free to change. */
type DurableObjectClass = new (state: never, env: never) => unknown;

export const ConfigStore: DurableObjectClass = ConfigStoreObject;
export const UpstreamHealth: DurableObjectClass = UpstreamHealthObject;
export const RateLimiter: DurableObjectClass = RateLimiterObject;
export const Relay: DurableObjectClass = RelayObject;
