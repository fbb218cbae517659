import { type ActiveChecks, activeSchema } from "../../config/schemas/active-checks.ts";
import { revealAs } from "../../config/secrets.ts";
import type { Bindings } from "../../env.ts";
import { functionNodeCaller } from "../../functions/node-caller.ts";
import { toBytes } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import type { NodeReply } from "../../http/reply.ts";
import { RequestBody } from "../../http/request-body.ts";
import { safePath, splitQuery } from "../../http/target.ts";
import { logProblem } from "../../support/log.ts";
import { chooseTransport, ownAuthority } from "../../transport/choose.ts";
import { knock } from "../../transport/connect.ts";
import { type Destination, TransportError, uniformTimeouts } from "../../transport/contract.ts";
import { judgeByStatus, judgeError } from "../verdict/rules.ts";
import type { ProbeResult, ProbeTarget } from "./prober.ts";

const CAUSES = {
  connection: "connection failed",
  timeout: "timeout",
  malformed: "malformed reply",
  credentials: "credentials unavailable",
};

function headersOf({ req_headers: lines = [] }: ActiveChecks): HeaderMap {
  const headers = new HeaderMap();
  for (const line of lines) headers.append(line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 1).trim());
  if (!headers.has("user-agent")) headers.set("user-agent", "pulsegate-health-check");
  return headers;
}

function destinationOf({ node, upstream }: ProbeTarget, active: ActiveChecks, headers: HeaderMap): Destination {
  const address = {
    tls: active.type === "https",
    host: node.host,
    port: node.function ? node.port : (active.port ?? node.port),
  };
  const rewritten = upstream.pass_host === "rewrite" ? upstream.upstream_host : undefined;
  return { ...address, authority: active.host ?? headers.get("host") ?? rewritten ?? ownAuthority(address) };
}

/** Undefined for a tcp probe that connected. */
async function send(target: ProbeTarget, env: Bindings, signal: AbortSignal): Promise<NodeReply | undefined> {
  const active = revealAs(activeSchema, target.active, env);
  const headers = headersOf(active);
  const destination = destinationOf(target, active, headers);
  const timeouts = uniformTimeouts(active.timeout * 1000);
  if (active.type === "tcp") return knock(destination, timeouts.connect, signal).then(() => undefined);

  const method = active.http_method;
  const body = RequestBody.of(toBytes(active.http_req_body));
  if (target.node.function) {
    const [path, query] = splitQuery(active.http_path);
    const request = { method, path, tail: safePath(path).slice(1), query, headers, body, clientAddress: undefined };
    return functionNodeCaller(
      target.node.function,
      target.azureMetadata,
      env,
    )(request, { timeouts, signal, isProbe: true });
  }
  const transport = chooseTransport(destination, target.upstream.binding, env);
  return transport({
    method,
    target: active.http_path,
    headers,
    body: body.outbound(),
    timeouts,
    signal,
    bypassCache: true,
    statusOnly: true,
  });
}

/** One probe. `timeout` bounds the whole of it, from this moment. */
export async function runProbe(target: ProbeTarget, env: Bindings, abandoned: AbortSignal): Promise<ProbeResult> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), target.active.timeout * 1000);
  try {
    const reply = await send(target, env, AbortSignal.any([abandoned, deadline.signal]));
    if (!reply) return { outcome: "success", detail: "connected" };
    return { outcome: judgeByStatus(reply, target.active), detail: `status ${reply.status}` };
  } catch (error) {
    if (deadline.signal.aborted) return { outcome: "timeout_failure", detail: CAUSES.timeout };
    // A probe that cannot be built says nothing of the node.
    if (!(error instanceof TransportError)) throw error;
    if (error.kind === "credentials") logProblem("probe_failed", { node: target.node.id, cause: error.message });
    return { outcome: judgeError(error), detail: CAUSES[error.kind] };
  } finally {
    clearTimeout(timer);
  }
}
