import { createGateway } from "pulsegate";
import plugins from "./plugins.ts";

export { ConfigStore, RateLimiter, Relay, UpstreamHealth } from "pulsegate";

export default createGateway({ plugins });
