import type { Bindings } from "../env.ts";
import { toBase64, toBytes } from "../http/bytes.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { NodeReply } from "../http/reply.ts";
import { overMaxBodySize, type RequestBody } from "../http/request-body.ts";
import { joinQueries, withQuery } from "../http/target.ts";
import { describeError, logProblem } from "../support/log.ts";
import { chooseTransport } from "../transport/choose.ts";
import {
  defaultTimeouts,
  type OutboundRequest,
  type Timeouts,
  type Transport,
  uniformTimeouts,
} from "../transport/contract.ts";
import { fetchTransport } from "../transport/fetch.ts";
import type { ClientRequest, FunctionOptions } from "./contract.ts";

export type Message = Pick<OutboundRequest, "method" | "headers" | "body" | "memory"> & { path: string; query: string };

interface CallSettings {
  timeout: number;
  max_req_body_size: number;
  binding?: string | undefined;
}

function transportTo({ origin, protocol, host, hostname, port }: URL, binding: string | undefined, env: Bindings) {
  if (binding === undefined) return fetchTransport(origin);
  const tls = protocol === "https:";
  return chooseTransport(
    { tls, host: hostname, port: Number(port) || (tls ? 443 : 80), authority: host },
    binding,
    env,
  );
}

/** A function's URI and the rules for calling it that every cloud shares. */
export class FunctionEndpoint {
  readonly url: URL;
  readonly #path: string;
  readonly #query: string;
  readonly #transport: Transport;
  readonly #timeouts: Timeouts;
  readonly #defaultTimeouts: Timeouts;
  readonly #maxBodySize: number;

  constructor(uri: string, config: CallSettings, env: Bindings) {
    this.url = new URL(uri);
    this.#path = this.url.pathname;
    this.#query = this.url.search.slice(1);
    this.#transport = transportTo(this.url, config.binding, env);
    this.#timeouts = uniformTimeouts(config.timeout);
    this.#defaultTimeouts = defaultTimeouts(config.timeout);
    this.#maxBodySize = config.max_req_body_size;
  }

  /** A tail comes from a path that has been checked for dot segments, so it cannot climb. */
  pathFor(tail: string | undefined): string {
    if (tail === undefined) return this.#path;
    return this.#path.endsWith("/") ? this.#path + tail : `${this.#path}/${tail}`;
  }

  queryFor(query: string): string {
    return joinQueries(this.#query, query);
  }

  async wholeBody(body: RequestBody): Promise<Uint8Array | null> {
    const bytes = await body.readIfItFits(this.#maxBodySize);
    if (!bytes) throw overMaxBodySize(this.#maxBodySize, 400);
    return bytes.length > 0 ? bytes : null;
  }

  /** Functions need a true Content-Length, so only a body that declares one may stream. */
  async bodyWithLength(body: RequestBody): Promise<OutboundRequest["body"]> {
    const canStream = body.isHeld
      ? body.received <= this.#maxBodySize
      : (body.declaredLength ?? Number.POSITIVE_INFINITY) <= this.#maxBodySize;
    if (!canStream) return this.wholeBody(body);
    const outbound = body.outbound();
    // The runtime would not say when an upload had ended, which is when a function's few seconds to answer begin.
    return outbound && "next" in outbound ? { length: outbound.length, next: outbound.next } : outbound;
  }

  /** The client's request, aimed at this function. */
  messageFor(request: ClientRequest, body: OutboundRequest["body"]): Message {
    return {
      method: request.method,
      path: this.pathFor(request.tail),
      query: this.queryFor(request.query),
      headers: request.headers.copy(),
      body,
      memory: request.body.memory,
    };
  }

  timeoutsFor(options: FunctionOptions): Timeouts {
    return options.timeouts ?? (options.hasOwnTimeout || options.isProbe ? this.#timeouts : this.#defaultTimeouts);
  }

  send(message: Message, options: FunctionOptions): Promise<NodeReply> {
    return this.#transport({
      method: message.method,
      target: withQuery(message.path, message.query),
      headers: message.headers,
      body: message.body,
      timeouts: this.timeoutsFor(options),
      signal: options.signal,
      onEnd: options.onEnd,
      memory: message.memory,
      mayListenLate: options.mayListenLate,
      watch: options.watch,
      waitUntil: options.waitUntil,
      isProxy: options.isProxy,
      bypassCache: true,
      statusOnly: options.isProbe,
    });
  }

  /** For a reply that tells of a failure. `requestId` finds the call in the cloud's own logs. */
  logFailure(status: number, { code, requestId }: { code?: string | null; requestId: string | null }): void {
    logProblem("function_failed", {
      function: this.url.origin + this.#path,
      cause: describeError(`status ${status} ${code ?? ""}`.trim()),
      request_id: requestId ?? undefined,
    });
  }
}

export const basicAuthorization = (userAndPassword: string): string => `Basic ${toBase64(toBytes(userAndPassword))}`;

/** Takes over Authorization. The client's own travels beside it, and a client cannot fake that header. */
export function replaceAuthorization(headers: HeaderMap, value: string): void {
  const own = headers.get("authorization");
  if (own === null) headers.delete("x-forwarded-authorization");
  else headers.set("x-forwarded-authorization", own);
  headers.set("authorization", value);
}
