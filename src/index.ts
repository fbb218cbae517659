import { createGateway } from "./gateway.ts";

export { ConfigStore } from "../durable-objects/config-store.ts";
export { RateLimiter } from "../durable-objects/rate-limiter.ts";
export { UpstreamHealth } from "../durable-objects/upstream-health.ts";
export { definePlugin, type Exchange, type Plugin } from "./pipeline/contract.ts";
export { createGateway };

export default createGateway();
