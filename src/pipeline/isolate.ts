import { ConfigCache } from "../config/config-cache.ts";
import type { Background, Env } from "../env.ts";
import { HeaderMap } from "../http/header-map.ts";
import { toResponse } from "../http/reply.ts";
import { parseTarget } from "../http/target.ts";
import { Pools } from "../upstream/pools.ts";
import type { PluginRegistry } from "./builtin.ts";
import { Compiled, type Workshop } from "./compiled.ts";
import type { Arrival } from "./context.ts";
import { serve } from "./serve.ts";
import { Steps } from "./steps.ts";

/** What Cloudflare's edge, and wrangler after it, puts in place of the client's Accept-Encoding. */
const EDGE_ENCODINGS = "br, gzip";

/** Bodies pass as bytes, so the node must be offered only what the client can read. */
function restoreAcceptEncoding(headers: HeaderMap, { cf }: Request): void {
  if (!cf) return;
  if (typeof cf.clientAcceptEncoding === "string" && cf.clientAcceptEncoding !== "")
    headers.set("accept-encoding", cf.clientAcceptEncoding);
  else headers.delete("accept-encoding");
}

function arrivalOf(request: Request): Arrival {
  const { method, headers: sent } = request;
  const headers = HeaderMap.received(sent);
  if (headers.get("accept-encoding") === EDGE_ENCODINGS) restoreAcceptEncoding(headers, request);
  return {
    method,
    target: parseTarget(request.url),
    headers,
    body: request.body,
    clientAddress: headers.get("cf-connecting-ip") ?? undefined,
    asksForWebSocket: headers.has("sec-websocket-version") && sent.get("upgrade")?.toLowerCase() === "websocket",
    signal: request.signal,
    original: request,
  };
}

/** All that one isolate keeps between requests. It is plain data: nothing here belongs to a request. */
export class Isolate implements Workshop {
  readonly plugins: PluginRegistry;
  readonly steps: Steps;
  readonly pools = new Pools();
  readonly cache = new ConfigCache(() => Date.now());
  #compiled: Compiled | undefined;

  constructor(plugins: PluginRegistry) {
    this.plugins = plugins;
    this.steps = new Steps(plugins);
  }

  async proxy(request: Request, env: Env, background: Background): Promise<Response> {
    const arrival = arrivalOf(request);
    const configuration = this.cache.peek(env, background) ?? (await this.cache.load(env));
    if (this.#compiled?.configuration !== configuration)
      this.#compiled = new Compiled(configuration, this, env, this.#compiled);
    return toResponse(await serve(arrival, { compiled: this.#compiled, env, background }));
  }
}
