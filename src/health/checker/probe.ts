import { CredentialError } from "../../config/keyring.ts";
import { type ActiveChecks, activeSchema } from "../../config/schemas/active-checks.ts";
import { revealAs } from "../../config/secrets.ts";
import { readSecretsOf } from "../../config/secrets-store/read-ahead.ts";
import type { Bindings } from "../../env.ts";
import { functionNodeCaller } from "../../functions/function-node.ts";
import { toBytes } from "../../http/bytes.ts";
import { HeaderMap } from "../../http/header-map.ts";
import type { NodeReply } from "../../http/reply.ts";
import { RequestBody } from "../../http/request-body.ts";
import { safePath, splitQuery } from "../../http/target.ts";
import { describeError, logProblem } from "../../support/log.ts";
import { chooseTransport, ownAuthority } from "../../transport/choose.ts";
import { knock } from "../../transport/connect.ts";
import { type Destination, type FailureKind, TransportError, uniformTimeouts } from "../../transport/contract.ts";
import type { ProbeResult, ProbeTarget } from "../probe-contract.ts";
import { searchBody } from "./probe-body.ts";

const TIMED_OUT: ProbeResult = { outcome: "timeout_failure", detail: "timeout" };

const RESULTS: Record<FailureKind, ProbeResult> = {
  connection: { outcome: "tcp_failure", detail: "connection failed" },
  timeout: TIMED_OUT,
  malformed: { outcome: "http_failure", detail: "malformed reply" },
  credentials: { outcome: undefined, detail: "not sent: a secret or credential is unavailable" },
};

/** A function that is invoked as an event is probed by a dry run, which has no body. */
const expectedBodyOf = ({ node, active }: ProbeTarget) =>
  node.function?.["aws-lambda"]?.invoke?.type === "Event" ? undefined : active.expected_body;

function headersOf({ req_headers: lines = [], expected_body }: ActiveChecks, region: string | undefined): HeaderMap {
  const headers = new HeaderMap();
  for (const line of lines) headers.append(line.slice(0, line.indexOf(":")), line.slice(line.indexOf(":") + 1).trim());
  if (!headers.has("user-agent")) headers.set("user-agent", "pulsegate-health-check");
  if (expected_body !== undefined && !headers.has("accept-encoding")) headers.set("accept-encoding", "identity");
  if (region) headers.set("x-pulsegate-region", region);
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
async function send(
  target: ProbeTarget,
  env: Bindings,
  signal: AbortSignal,
  region: string | undefined,
): Promise<NodeReply | undefined> {
  const { req_headers, http_path } = target.active;
  const revealed = revealAs(activeSchema, { req_headers, http_path }, env);
  const active = { ...target.active, req_headers: revealed.req_headers, http_path: revealed.http_path };
  const headers = headersOf(active, region);
  const destination = destinationOf(target, active, headers);
  const timeouts = uniformTimeouts(active.timeout * 1000);
  if (active.type === "tcp") return knock(destination, timeouts.connect, signal).then(() => undefined);

  const method = active.http_method;
  const body = RequestBody.of(toBytes(active.http_req_body));
  const statusOnly = expectedBodyOf(target) === undefined;
  if (target.node.function) {
    const [path, query] = splitQuery(active.http_path);
    const request = { method, path, tail: safePath(path).slice(1), query, headers, body, clientAddress: undefined };
    const call = functionNodeCaller(target.node.function, target.azureMetadata, env);
    // A function's reply comes with its body only when it is called as traffic would call it.
    return call(request, { timeouts, signal, isProbe: statusOnly });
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
    statusOnly,
  });
}

/** A status in both lists is a success. */
async function judge(reply: NodeReply, target: ProbeTarget): Promise<ProbeResult> {
  const { healthy, unhealthy } = target.active;
  const detail = `status ${reply.status}`;
  if (reply.failed) return { outcome: "http_failure", detail };
  if (!healthy.http_statuses.includes(reply.status)) {
    // A function's credentials are the gateway's own. If a peer lets the same probe in, the fault is with this node.
    const isLockedOut = target.node.function && target.peerPassed && (reply.status === 401 || reply.status === 403);
    if (isLockedOut || unhealthy.http_statuses.includes(reply.status)) return { outcome: "http_failure", detail };
    return { outcome: undefined, detail: `${detail} is in neither list of http_statuses` };
  }
  const expected = expectedBodyOf(target);
  const finding = expected === undefined ? "found" : await searchBody(reply, expected);
  if (finding === "found") return { outcome: "success", detail };
  if (finding === "absent") return { outcome: "http_failure", detail: `${detail} without expected_body` };
  return { outcome: undefined, detail: `${detail} in a Content-Encoding that cannot be read` };
}

/** One probe. `timeout` bounds the whole of it, from this moment. `region` is where it is sent from, if that is set. */
export async function runProbe(
  target: ProbeTarget,
  env: Bindings,
  abandoned: AbortSignal,
  region?: string,
): Promise<ProbeResult> {
  const { node, active, upstream } = target;
  const fail = (cause: string, result: ProbeResult) => {
    if (!abandoned.aborted) logProblem("probe_failed", { node: node.id, cause });
    return result;
  };
  if (!node.function && upstream.binding !== undefined && env[upstream.binding] === undefined) {
    const detail = "not sent: the Worker lacks the upstream's binding";
    return fail(`the Worker has no binding named ${upstream.binding}`, { outcome: undefined, detail });
  }

  await readSecretsOf([node.function, active, target.azureMetadata], env);
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), active.timeout * 1000);
  try {
    const reply = await send(target, env, AbortSignal.any([abandoned, deadline.signal]), region);
    return reply ? await judge(reply, target) : { outcome: "success", detail: "connected" };
  } catch (error) {
    // Before the deadline is looked at, since a token endpoint that hangs is not the node's fault either.
    if (error instanceof CredentialError || (error instanceof TransportError && error.kind === "credentials"))
      return fail(error.message, RESULTS.credentials);
    if (deadline.signal.aborted) return TIMED_OUT;
    if (error instanceof TransportError) return RESULTS[error.kind];
    return fail(describeError(error), { outcome: undefined, detail: "not sent: see probe_failed in the log" });
  } finally {
    clearTimeout(timer);
    // Closes the connection of a body that was not read to its end.
    deadline.abort();
  }
}
