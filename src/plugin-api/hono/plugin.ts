import type { Context, MiddlewareHandler, Next } from "hono";
import type * as z from "zod";
import type { Exchange } from "../exchange.ts";
import * as hooks from "../hooks.ts";
import type { Plugin, PluginSetting } from "../plugin.ts";
import { runMiddleware } from "./run.ts";

interface HonoPlugin<Schema extends z.ZodType, MetadataSchema extends z.ZodType, Middleware>
  extends Omit<Plugin<Schema, MetadataSchema>, "create" | "consumer"> {
  /** Runs once per configuration and isolate, as a plugin's `create` does. */
  middleware(config: z.output<Schema>, setting: PluginSetting<z.output<MetadataSchema>>): Middleware;
}

type Surroundings = { Bindings: Record<string, unknown>; Variables: Record<string, unknown> & { exchange: Exchange } };

/**
 * Makes a plugin of a Hono middleware. It runs in the access phase, and `next()` is the rest of it and the upstream.
 *
 *     honoPlugin({ name: "etag", priority: 500, schema: z.object({}), middleware: () => etag() })
 */
export function honoPlugin<Schema extends z.ZodType, MetadataSchema extends z.ZodType = z.ZodNever>(
  plugin: HonoPlugin<Schema, MetadataSchema, MiddlewareHandler<Surroundings>>,
): Plugin<Schema, MetadataSchema>;
/** For a middleware that is typed for its own app, or by another release of Hono. */
export function honoPlugin<Schema extends z.ZodType, MetadataSchema extends z.ZodType = z.ZodNever>(
  plugin: HonoPlugin<Schema, MetadataSchema, (c: never, next: Next) => unknown>,
): Plugin<Schema, MetadataSchema>;
export function honoPlugin({
  middleware,
  ...description
}: HonoPlugin<z.ZodType, z.ZodType, (c: never, next: Next) => unknown>): Plugin {
  return {
    ...description,
    create(config, setting) {
      const handler = middleware(config, setting) as (c: Context, next: Next) => unknown;
      if (typeof handler !== "function") throw new Error("`middleware` must return a Hono middleware");
      return { [hooks.around]: (exchange, next) => runMiddleware(handler, exchange, setting.env, next) };
    },
  };
}
