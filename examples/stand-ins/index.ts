export { type AzureFunctionStandIn, startAzureFunction } from "./azure-function.ts";
export { type EntraStandIn, startEntra } from "./entra.ts";
export { honoHandler } from "./hono-function.ts";
export { startHttpServer } from "./http-server.ts";
export { type LambdaStandIn, startLambda } from "./lambda.ts";
export { MAX_EVENT_PAYLOAD_BYTES, MAX_PAYLOAD_BYTES } from "./lambda-invoke.ts";
export { json, type Mode, type StandIn } from "./stand-in.ts";
export { startSwitchboard } from "./switchboard.ts";
