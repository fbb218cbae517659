import type { HonoRequest } from "hono";
import { HeaderMap } from "../../http/header-map.ts";
import { LARGEST_HELD_BODY, tooLargeToHold } from "../../http/request-body.ts";
import { withQuery } from "../../http/target.ts";
import type { Exchange } from "../exchange.ts";

/** The exchange as a Request: the client's path, as variables have it, and the rest as plugins have left it. */
function requestOf(exchange: Exchange): Request {
  const { method, original, request: own, signal } = exchange;
  const headers = new Headers(exchange.headers.entries());
  // Hop-by-hop, so the exchange lacks it, and yet it is how a middleware knows a WebSocket.
  const upgrade = own?.headers.get("upgrade");
  if (upgrade) headers.set("upgrade", upgrade);
  const body = method === "GET" || method === "HEAD" ? null : exchange.streamBody();
  const url = `${original.scheme}://${original.authority}${withQuery(original.path, exchange.query)}`;
  return new Request(url, { method, headers, body, signal, cf: own?.cf as RequestInit["cf"] });
}

async function bytesOf(request: HonoRequest, exchange: Exchange): Promise<Uint8Array> {
  if (request.raw.bodyUsed) return new Uint8Array(await request.arrayBuffer());
  const message = { status: 200, headers: new HeaderMap(), body: request.raw.body };
  const bytes = await exchange.readResponseBody(message, LARGEST_HELD_BODY);
  if (!bytes) throw tooLargeToHold();
  // `setBody` counts it again.
  exchange.memory.release(bytes);
  return bytes;
}

/** Makes the Request that a middleware gets. `applyChanges` passes on what it has done to that, or put in its place. */
export function showRequest(exchange: Exchange) {
  const request = requestOf(exchange);
  const { body } = request;
  const before = new Map(request.headers);

  async function applyChanges(current: HonoRequest): Promise<void> {
    const { raw } = current;
    for (const [name, value] of raw.headers) if (before.get(name) !== value) exchange.headers.set(name, value);
    for (const name of before.keys()) if (!raw.headers.has(name)) exchange.headers.delete(name);
    if (raw === request) return;
    exchange.method = raw.method;
    const [from, to] = [new URL(request.url), new URL(raw.url)];
    if (to.pathname !== from.pathname) exchange.path = to.pathname;
    if (to.search !== from.search) exchange.query = to.search.slice(1);
    if (raw.body !== body) exchange.setBody(await bytesOf(current, exchange));
  }

  return { request, applyChanges };
}
