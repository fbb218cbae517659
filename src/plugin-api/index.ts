// The plugin contract. The package exports all of it, so each name must keep working in every later release.

export { GatewayError } from "../http/gateway-error.ts";
export type { EntryBuffer, Sink } from "./buffer.ts";
export type { Decision, FleetCounter, Limit } from "./counter.ts";
export type {
  AttemptOutcome,
  BodySample,
  CredentialPlace,
  Exchange,
  MaskedRequest,
  RequestView,
  StartingAttempt,
} from "./exchange.ts";
export { compileCondition, compileRegex, compileTemplate, type Template } from "./expressions.ts";
export { fields } from "./fields.ts";
export { honoPlugin } from "./hono/plugin.ts";
export * as hooks from "./hooks.ts";
export type { HeaderList, OutgoingResponse } from "./messages.ts";
export { definePlugin, type Phases, type Plugin, type PluginSetting, type Remark } from "./plugin.ts";
