import type { UpstreamNode } from "../config/nodes.ts";
import type { Upstream } from "../config/schemas/upstream.ts";
import { secretRotations } from "../config/secrets-store/held.ts";
import type { Bindings } from "../env.ts";
import type { ClientRequest, FunctionCaller } from "../functions/contract.ts";
import { functionNodeCaller } from "../functions/function-node.ts";
import type { NodeReply } from "../http/reply.ts";
import { type RequestTarget, withQuery } from "../http/target.ts";
import { isAddress } from "../support/addresses.ts";
import type { JsonObject } from "../support/json.ts";
import { chooseTransport, ownAuthority } from "../transport/choose.ts";
import { type CallControl, defaultTimeouts, type Timeouts, type Transport } from "../transport/contract.ts";
import { rewriteLocation } from "./location.ts";

const DEFAULT_TIMEOUTS = defaultTimeouts(60_000);
const CREDENTIAL_HEADERS = ["authorization", "cookie", "x-api-key"];

export interface ProxiedRequest extends ClientRequest {
  readonly target: RequestTarget;
  /** The client asks for a WebSocket, and the route allows it. */
  readonly webSocket: boolean;
  readonly isPersonal: boolean;
}

/** One attempt on one node. `timeouts` are the route's or the upstream's, if either has any. */
export type NodeSender = (
  request: ProxiedRequest,
  options: CallControl & { timeouts: Timeouts | undefined },
) => Promise<NodeReply>;

/**
 * With no `pass_host`, a named node gets its own name, which lets it use `fetch`, unless a plugin chose a Host.
 * So does any node behind a binding: a VPC network goes wherever Host says, which must not be the client's choice.
 */
function hostRule(upstream: Upstream, node: UpstreamNode, own: string): (request: ProxiedRequest) => string {
  if (upstream.pass_host === "node") return () => own;
  if (upstream.pass_host === "rewrite") return () => upstream.upstream_host ?? own;
  if (upstream.pass_host === "pass" || (isAddress(node.host) && upstream.binding === undefined))
    return ({ headers }) => headers.get("host") ?? own;
  return ({ headers, target }) => {
    const host = headers.get("host");
    return host === null || host === target.authority ? own : host;
  };
}

const isProxyOf = (upstream: Upstream) => upstream.retry_on?.unsent === false;

async function withClientsHost(pending: Promise<NodeReply>, authorities: string[], { target }: ProxiedRequest) {
  const reply = await pending;
  rewriteLocation(reply.headers, authorities, target);
  return reply;
}

function serverSender(upstream: Upstream, node: UpstreamNode, env: Bindings): NodeSender {
  const address = { tls: upstream.scheme === "https", host: node.host, port: node.port };
  const hostFor = hostRule(upstream, node, ownAuthority(address));
  const isProxy = isProxyOf(upstream);
  const watchesWebSocket = upstream.type === "least_conn";
  // These count the attempts under way, or cancel one of two.
  const mayListenLate = upstream.type !== "least_conn" && upstream.type !== "ewma" && !upstream.hedge;
  let last: { authority: string; transport: Transport } | undefined;
  return (request, { timeouts = DEFAULT_TIMEOUTS, signal, onEnd, watch, waitUntil }) => {
    const { method, headers, webSocket } = request;
    const authority = hostFor(request);
    if (last?.authority !== authority)
      last = { authority, transport: chooseTransport({ ...address, authority }, upstream.binding, env) };
    // Cloudflare's cache goes by URL alone, and could give one caller's file to another.
    const bypassCache =
      !upstream.zone_cache || request.isPersonal || CREDENTIAL_HEADERS.some((name) => headers.has(name));
    const target = withQuery(request.path, request.query);
    const reply = last.transport({
      method,
      target,
      headers,
      body: request.body.outbound(),
      timeouts,
      signal,
      onEnd,
      memory: request.body.memory,
      webSocket,
      watchesWebSocket,
      watch,
      waitUntil,
      mayListenLate,
      isProxy,
      bypassCache,
      hostIsClients: authority === request.target.authority,
    });
    return upstream.rewrite_location ? withClientsHost(reply, [ownAuthority(address), authority], request) : reply;
  };
}

function senderOf(
  upstream: Upstream,
  node: UpstreamNode,
  azureMetadata: JsonObject | undefined,
  env: Bindings,
): NodeSender {
  const stored = node.function;
  if (!stored) return serverSender(upstream, node, env);
  const hasOwnTimeout = Object.values(stored)[0]?.timeout !== undefined;
  let call: FunctionCaller | undefined;
  let rotations = 0;
  return (request, options) => {
    if (!call || rotations !== secretRotations()) call = functionNodeCaller(stored, azureMetadata, env);
    rotations = secretRotations();
    const onAbort = () => options.onEnd?.();
    const onEnd = (failure?: Error) => {
      options.signal?.removeEventListener("abort", onAbort);
      options.onEnd?.(failure);
    };
    // The runtime drops a request whose client has left, perhaps while it awaits a token and has no call to end.
    options.signal?.addEventListener("abort", onAbort);
    const timeouts = hasOwnTimeout ? undefined : options.timeouts;
    const reply = call(request, { ...options, onEnd, timeouts, hasOwnTimeout, isProxy: isProxyOf(upstream) });
    return upstream.rewrite_location ? withClientsHost(reply, [URL.parse(node.id)?.host ?? node.host], request) : reply;
  };
}

/** One attempt on one node. `least_conn` counts an attempt until its body ends, so there every end is watched. */
export const nodeSender: typeof senderOf = (upstream, ...rest) => {
  const send = senderOf(upstream, ...rest);
  if (upstream.type !== "least_conn") return send;
  return (request, options) =>
    send(request, { ...options, watch: () => (options.watch?.() === "progress" ? "progress" : "end") });
};
