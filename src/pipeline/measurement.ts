import { ownHostsOf } from "../config/route-terms.ts";
import { contentLengthOf } from "../http/header-map.ts";
import { hasNoBody, type NodeReply } from "../http/reply.ts";
import { plainHost } from "../http/target.ts";
import type { MetricOptions } from "../plugin-api/exchange.ts";
import type { Measurement } from "../telemetry/counting/series.ts";
import { upstreamTimeOf } from "../telemetry/counting/served.ts";
import type { RequestContext } from "./context.ts";

/** The route's own pattern and never the client's host, which could make any number of series. */
function matchedHostOf({ match, plan, host }: RequestContext): string {
  const patterns = match && (ownHostsOf(match.record.value) ?? plan?.service?.value.hosts);
  const exact = patterns?.find((pattern) => plainHost(pattern) === host);
  return exact ?? patterns?.find((pattern) => pattern[0] === "*" && host.endsWith(plainHost(pattern).slice(1))) ?? "";
}

function lengthSent({ arrival }: RequestContext, reply: NodeReply): number {
  if (arrival.method === "HEAD" || hasNoBody(reply.status)) return 0;
  // To ask for a body that is yet to be handed over would make it pass through JavaScript.
  const body = reply.handOver ? null : reply.body;
  return body instanceof Uint8Array ? body.length : (contentLengthOf(reply.headers) ?? 0);
}

/** A request under APISIX's labels. As there, a function that a plugin calls is part of the gateway. */
export function measurementOf(request: RequestContext, options: MetricOptions, now: number): Measurement {
  const { attempts, arrival } = request;
  const reply = request.reply as NodeReply;
  const last = attempts.at(-1);
  const node = last?.upstream === undefined ? undefined : last;
  const named = (name: string | undefined, id: string | undefined) => (options.preferName && name) || id || "";
  const failedSource = reply.status >= 500 ? "nginx" : "apisix";
  return {
    labels: {
      code: String(reply.status),
      route: named(request.routeName, request.routeId),
      matched_uri: request.match?.pattern ?? "",
      matched_host: matchedHostOf(request),
      service: named(request.serviceName, request.serviceId),
      consumer: request.consumerName ?? "",
      node: node?.host ?? "",
      request_type: "traditional_http",
      request_llm_model: "",
      llm_model: "",
      response_source: node ? (reply.isFromUpstream ? "upstream" : failedSource) : "apisix",
    },
    disabled: options.disabledLabels ?? {},
    time: now - request.startedAt,
    upstreamTime: node && upstreamTimeOf(attempts),
    ingress: arrival.body.declaredLength ?? arrival.body.received,
    egress: lengthSent(request, reply),
  };
}
