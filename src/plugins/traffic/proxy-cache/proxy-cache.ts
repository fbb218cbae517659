import { emptyReply, errorReply, isNoRoom } from "../../../plugin-api/helpers/index.ts";
import { definePlugin, type Exchange, hooks, type OutgoingResponse } from "../../../plugin-api/index.ts";
import { review, schema } from "./config.ts";
import { type Directives, directivesOf } from "./freshness.ts";
import { compileAskerKey, compileResourceKey, compileSwitch } from "./keys.ts";
import { purge } from "./store.ts";
import { type Served, Visit } from "./visit.ts";

/** A request's body is part of its key. One that is longer than this goes past the cache. */
const LARGEST_KEYED_BODY = 1024 * 1024;
/** These ask for something other than the whole reply. */
const FOR_THE_NODE = ["range", "if-match", "if-unmodified-since", "sec-websocket-version"];
const NO_DIRECTIVES: Directives = new Map();

async function keyedBodyOf(exchange: Exchange): Promise<Uint8Array | undefined> {
  try {
    return await exchange.readBody(LARGEST_KEYED_BODY);
  } catch (error) {
    if (isNoRoom(error)) return undefined;
    throw error;
  }
}

async function answerPurge({ gatewayRole }: Exchange, resource: string): Promise<OutgoingResponse> {
  if (gatewayRole !== "admin") return errorReply(gatewayRole ? 403 : 401, "PURGE needs the admin key in X-API-KEY");
  return (await purge(resource)) ? emptyReply(200) : errorReply(404, "the reply is not in the cache");
}

export const proxyCache = definePlugin({
  name: "proxy-cache",
  priority: 1085,
  schema,
  review,
  create(config, { owner }) {
    const resourceOf = compileResourceKey(config, owner);
    const askerOf = compileAskerKey(config);
    const isBypassed = compileSwitch(config.cache_bypass);
    const isUnstored = compileSwitch(config.no_cache);
    const methods: readonly string[] = config.cache_method;
    const isDisk = config.cache_strategy === "disk";

    async function serve(exchange: Exchange, next: () => Promise<OutgoingResponse>): Promise<Served> {
      const { method, headers } = exchange;
      if (!methods.includes(method)) return [await next(), isDisk ? "BYPASS" : "MISS"];
      const asked = config.cache_control ? directivesOf(headers) : NO_DIRECTIVES;
      const bypasses = isBypassed(exchange);
      const goesPast =
        (bypasses && !isDisk) ||
        asked.has("no-cache") ||
        asked.has("no-store") ||
        exchange.otherMethods.length > 0 ||
        FOR_THE_NODE.some((name) => headers.has(name));
      const body = goesPast ? undefined : await keyedBodyOf(exchange);
      const asker = body && askerOf(exchange, body);
      if (!asker) return [await next(), "BYPASS"];
      const place = { resource: resourceOf(exchange), asker, method, headers: new Map(headers.entries()) };
      const visit = new Visit(config, exchange, { place, asked, mayStore: !isUnstored(exchange), next });
      return bypasses ? visit.refresh() : visit.serve();
    }

    return {
      // Not `around`: a hit must pass every guard, and the key must know the caller, whatever the plugins' order.
      async [hooks.send](exchange, next) {
        if (exchange.original.method === "PURGE") return answerPurge(exchange, resourceOf(exchange));
        const [reply, status] = await serve(exchange, next);
        reply.headers.set("apisix-cache-status", status);
        reply.headers.delete("x-accel-expires");
        if (config.hide_cache_headers) for (const name of ["cache-control", "expires"]) reply.headers.delete(name);
        return reply;
      },
    };
  },
});
