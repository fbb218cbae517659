import type { DescribedPlugins } from "../shape.ts";
import { BATCH_PLUGINS } from "./batch.ts";
import { FUNCTION_PLUGINS } from "./functions.ts";
import { GUARD_PLUGINS } from "./guards.ts";
import { IDENTITY_PLUGINS } from "./identity.ts";
import { LIMIT_PLUGINS } from "./limits.ts";
import { LOGGER_PLUGINS } from "./loggers.ts";
import { LOGGING_PLUGINS } from "./logging.ts";
import { OPENID_CONNECT_PLUGIN } from "./openid-connect.ts";
import { RESTRICTION_PLUGINS } from "./restrictions.ts";
import { REWRITING_PLUGINS } from "./rewriting.ts";
import { SHAPING_PLUGINS } from "./shaping.ts";
import { TRACING_PLUGINS } from "./tracing.ts";
import { TRAFFIC_PLUGINS } from "./traffic.ts";

/** Kept apart from the plugins, so that no Worker carries these texts. */
export const PLUGIN_DESCRIPTIONS: DescribedPlugins = {
  ...BATCH_PLUGINS,
  ...FUNCTION_PLUGINS,
  ...GUARD_PLUGINS,
  ...IDENTITY_PLUGINS,
  ...LIMIT_PLUGINS,
  ...LOGGER_PLUGINS,
  ...LOGGING_PLUGINS,
  ...TRACING_PLUGINS,
  ...OPENID_CONNECT_PLUGIN,
  ...RESTRICTION_PLUGINS,
  ...REWRITING_PLUGINS,
  ...SHAPING_PLUGINS,
  ...TRAFFIC_PLUGINS,
};
