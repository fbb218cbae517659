import type { NodeFunction } from "../config/nodes.ts";
import type { Bindings } from "../env.ts";
import type { JsonObject } from "../support/json.ts";
import { lazily } from "./lazily.ts";

/** Building the functions' schemas is a good part of an isolate's start, so it waits for the first call. */
export const functionNodeCaller = (stored: NodeFunction, azureMetadata: JsonObject | undefined, env: Bindings) =>
  lazily(async () => (await import("./node-caller.ts")).nodeCaller(stored, azureMetadata, env));
